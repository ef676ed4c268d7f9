// What is on screen is a function of the address, so every view has a link, and back and forward work.
//   topic or cluster   the selected id            q, order, minor   the list
//   from, to           the period, by epoch name  compare           ids side by side
//   group              a metadata column          epoch, across, up a mixture's densities
//   theme              the id of the open one     at                the section to scroll to

let view = {};
const watchers = [];

/** Call `draw` at the start, and whenever one of these parts of the address changes. */
const watch = (keys, draw) => watchers.push({ keys, draw });

function readAddress() {
  const hash = location.hash.slice(1);
  const [, id] = hash.match(/^(?:topic|cluster)-(\d+)$/) ?? [];
  if (id) return { [noun]: id, at: "detail" };
  return hash && !hash.includes("=") ? { at: hash } : Object.fromEntries(new URLSearchParams(hash));
}

function show(next, everything = false) {
  const [before, focused] = [view, document.activeElement];
  view = next;
  for (const { keys, draw } of watchers) if (everything || keys.some((key) => before[key] !== next[key])) draw();
  if (focused && !focused.isConnected) byId(focused.id)?.focus({ preventScroll: true });
}

function scrollToSection() {
  const node = byId(view.at ?? "");
  if (!node) return;
  if (node.id === "diagnostics") node.querySelector("details").open = true;
  const isBeside = node.id === "detail" && node.offsetLeft > byId("explore").offsetLeft;
  (isBeside ? byId("explore") : node).scrollIntoView();
  node.focus({ preventScroll: true });
}

const addressWith = (changes) =>
  `#${new URLSearchParams(Object.entries({ ...view, ...changes }).filter(([, value]) => value !== undefined && value !== ""))}`;

/** Change the view. Typing and the arrow keys `replace` the last step of the history, and do not add one each. */
function go(changes, { replace = false, scroll = false } = {}) {
  const address = addressWith(changes);
  if (address !== location.hash) history[replace ? "replaceState" : "pushState"](null, "", address);
  show(readAddress());
  if (scroll) scrollToSection();
}

const placeOf = ({ id, holds }) => (holds ? { theme: id, at: `theme-${id}` } : { [noun]: id, at: "detail" });
const open = (component, more = {}) => go({ ...placeOf(component), q: "", from: "", to: "", ...more }, { scroll: true });

function linkTo(component, content = nameOf(component), more = {}) {
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    open(component, more);
  };
  return html("a", { href: `#${new URLSearchParams({ ...placeOf(component), ...more })}`, onclick }, content);
}

/** The chosen period's first and last epoch. */
function period() {
  const [first, last] = [epochs.indexOf(view.from), epochs.indexOf(view.to)];
  return [Math.max(first, 0), last < 0 ? lastEpoch : Math.max(first, last)];
}
const hasPeriod = () => period()[0] > 0 || period()[1] < lastEpoch;

function inPeriod(items, epochOf = (item) => item.epoch) {
  const [first, last] = period();
  return items.filter((item) => first <= epochOf(item) && epochOf(item) <= last);
}

function startAddress() {
  for (const link of document.querySelectorAll("a[data-section]")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      go({ at: link.hash.slice(1) }, { scroll: true });
    });
  }
  addEventListener("popstate", () => {
    const before = view.at;
    show(readAddress());
    if (view.at !== before) scrollToSection();
  });
  show(readAddress(), true);
  requestAnimationFrame(scrollToSection); // once the sections above have their height
}
