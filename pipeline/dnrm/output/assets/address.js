// What is on screen is a function of the address, so every view has a link, and back and forward work.
//   topic or cluster   the selected id            q, order, minor   the list
//   from, to           the period, by epoch name  compare           ids side by side
//   group              a column, or a table       epoch, across, up a mixture's densities
//   theme              the id of the open one     at                the section to scroll to
//   since, until       the period of the dates    picked            the period is from a chart, and ends with its topic

let view = {};
const watchers = [];

/** Call `draw` at the start, and whenever one of these parts of the address changes. */
const watch = (keys, draw) => watchers.push({ keys, draw });

/** Why the page cannot show what a part of the address names, if it cannot. */
function complaint(key, value) {
  const lacks = (kind, known) => !known.map(String).includes(value) && [`This report has no ${kind} “${shortened(value, 60)}”.`];
  if (key === noun && !byNumber.has(value)) {
    const whole = components.find(({ id }) => id === data.merged[value]);
    if (whole) return [`Topic ${value} is part of `, linkTo(whole), " in this report."];
    if (data.hidden.map(String).includes(String(data.merged[value] ?? value))) return [`Topic ${value} was hidden before this report was made.`];
  }
  if (["topic", "cluster", "theme"].includes(key)) return lacks(key, (key === noun ? components : key === "theme" ? themes : []).map(({ id }) => id));
  if (["from", "to", "since", "until", "epoch"].includes(key)) return lacks("epoch", epochs);
  if (key === "group") return lacks("comparison by", Array.from(byId("group") ?? [], ({ value }) => value));
  return ["across", "up"].includes(key) && lacks("column", (data.columns ?? []).map(({ name }) => name));
}

/** The view, without what the page lacks. That is said in the notice, so that nothing else passes for it. */
function readAddress() {
  const hash = location.hash.slice(1).replace(/^(topic|cluster|theme)-(\d+)$/, "$1=$2").replace(/^[^=]+$/, "at=$&");
  const asked = Object.fromEntries([...new URLSearchParams(hash)].filter(([, value]) => value));
  asked.at ??= asked[noun] ? "detail" : asked.theme && `theme-${asked.theme}`;
  const ids = [...new Set(asked.compare?.split("-"))];
  const known = ids.filter((id) => byNumber.has(id));
  const complaints = [...Object.entries(asked), ...ids.map((id) => [noun, id])].map(([key, value]) => value && complaint(key, value)).filter(Boolean);
  if (known.length > MOST_COMPARED) complaints.push(`Only the first ${MOST_COMPARED} ${noun}s of this link fit side by side.`);
  byId("notice").hidden = !complaints.length;
  byId("notice").firstElementChild.replaceChildren(...complaints.slice(0, MOST_COMPARED).map((words) => html("p", {}, words)));
  const kept = Object.entries(asked).filter(([key, value]) => value && !complaint(key, value));
  return { ...Object.fromEntries(kept), compare: known.slice(0, MOST_COMPARED).join("-"), lost: asked[noun] && !byNumber.has(asked[noun]) };
}

function show(next, everything = false) {
  const [before, focused] = [view, document.activeElement];
  view = next;
  for (const { keys, draw } of watchers) if (everything || keys.some((key) => before[key] !== next[key])) draw();
  if (focused?.id && focused !== document.activeElement) byId(focused.id)?.focus({ preventScroll: true });
}

function scrollToSection() {
  const node = byId(view.at === "detail" && view.lost ? "explore" : view.at);
  if (!node) return;
  if (node.id === "diagnostics") node.querySelector("details").open = true;
  const isBeside = node.id === "detail" && node.offsetLeft > byId("explore").offsetLeft;
  (isBeside ? byId("explore") : node).scrollIntoView();
  node.focus({ preventScroll: true });
}

const addressWith = (changes) =>
  `#${new URLSearchParams(Object.entries({ ...view, ...changes, lost: "" }).filter(([, value]) => value !== undefined && value !== ""))}`;

/** Change the view. Typing and the arrow keys `replace` the last step of the history, and do not add one each. */
function go(changes, { replace = false, scroll = false } = {}) {
  const address = addressWith(changes);
  if (address !== location.hash) history[replace ? "replaceState" : "pushState"](null, "", address);
  show(readAddress());
  if (scroll) scrollToSection();
}

const placeOf = ({ id, holds }) => (holds ? { theme: id, at: `theme-${id}` } : { [noun]: id, at: "detail" });
const open = (component, more = {}) => go({ ...placeOf(component), q: "", ...NO_PERIOD, ...more }, { scroll: true });

function linkTo(component, content = nameOf(component), more = {}) {
  const onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    open(component, more);
  };
  return html("a", { href: `#${new URLSearchParams({ ...placeOf(component), ...more })}`, onclick }, content);
}

const [READING, DATES] = [["from", "to"], ["since", "until"]];
const NO_PERIOD = { from: "", to: "", picked: "" };

/** The first and last epoch of the period that these parts of the address give. */
function period(keys = READING) {
  const [first, last] = keys.map((key) => epochs.indexOf(view[key]));
  return [Math.max(first, 0), last < 0 ? lastEpoch : Math.max(first, last)];
}
const hasPeriod = (keys) => period(keys)[0] > 0 || period(keys)[1] < lastEpoch;

function inPeriod(items, epochOf, keys) {
  const [first, last] = period(keys);
  return items.filter((item) => first <= epochOf(item) && epochOf(item) <= last);
}

/** Picking the same epoch again lets go of it. */
function pickEpoch(component, epoch) {
  const chosen = period().every((end) => end === epoch) ? NO_PERIOD : { from: epochs[epoch], to: epochs[epoch], picked: 1 };
  go({ [noun]: component.id, ...chosen, at: "detail" });
}

/** Lists for the two ends of a period. A choice also makes the `more` changes to the address. */
function periodControls(label, keys, more) {
  const [first, last] = period(keys);
  const choose = (from, to) => go({ [keys[0]]: from > 0 ? epochs[from] : "", [keys[1]]: to < lastEpoch ? epochs[to] : "", ...more });
  const picker = (id, chosen, onchange) =>
    Object.assign(html("select", { id, onchange: ({ target }) => onchange(target.selectedIndex) }, epochs.map((name) => html("option", {}, name))), { selectedIndex: chosen });
  return html(
    "div", { class: "controls period" },
    html("label", { for: keys[0] }, label), picker(keys[0], first, (epoch) => choose(epoch, Math.max(epoch, last))),
    html("label", { for: keys[1] }, "to"), picker(keys[1], last, (epoch) => choose(Math.min(first, epoch), epoch)),
    html("button", { id: `${keys[0]}-ever`, class: "action", "aria-pressed": !hasPeriod(keys), onclick: () => choose(0, lastEpoch) }, "All epochs"),
  );
}

function startAddress() {
  for (const link of document.querySelectorAll("a[data-section]")) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      go({ at: link.hash.slice(1) }, { scroll: true });
    });
  }
  byId("notice").lastElementChild.addEventListener("click", () => go({}, { replace: true }));
  addEventListener("popstate", () => {
    const before = view.at;
    show(readAddress());
    if (view.at !== before) scrollToSection();
  });
  show(readAddress(), true);
  requestAnimationFrame(scrollToSection); // once the sections above have their height
}
