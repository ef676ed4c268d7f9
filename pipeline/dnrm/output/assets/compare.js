// Components side by side, and the names that a reader gives them.

const MOST_COMPARED = 6;
const compared = () => [...new Set((view.compare ?? "").split("-"))].map((id) => byNumber.get(id)).filter(Boolean).slice(0, MOST_COMPARED);

function toggleCompared(component) {
  const others = compared().filter((other) => other !== component);
  const chosen = others.length < compared().length ? others : [...others, component].slice(-MOST_COMPARED);
  go({ compare: chosen.map(({ id }) => id).join("-") });
}

function drawCompared() {
  const [node, chosen] = [byId("compared"), compared()];
  const options = sortedBy(components.filter((component) => !chosen.includes(component)), (component) => -component.share)
    .map(({ id, name }) => html("option", { value: id }, `${shortened(name, 50)} (${id})${doubtOf(byNumber.get(String(id)))}`));
  // A button, because the arrow keys change a closed list's value at every step.
  const picker = html("select", { id: "compare-choice", "aria-label": `${Noun} to add` }, options);
  const add = () => {
    go({ at: "compare" }, { replace: true });
    toggleCompared(byNumber.get(picker.value));
  };
  node.replaceChildren(html("div", { class: "controls" }, options.length > 0 && [picker, html("button", { id: "compare-add", class: "action", onclick: add }, "Add")]));
  if (!chosen.length) return node.append(html("p", { class: "caption" }, `Add up to ${MOST_COMPARED} ${noun}s to see them on one scale.`));
  if (hasTime) plotSeries(node, `${Noun}s side by side`, noun, chosen.map((component, i) => ({ ...component, colour: DISTINCT[i], doubt: doubtOf(component) })), data.measure);
  node.append(html("div", { class: "cards" }, chosen.map((component, i) => html(
    "div", { class: "card", style: `border-top-color: ${DISTINCT[i]}` },
    html("p", { class: "lead" }, linkTo(component)), model.subtitle(component, ""), figures(component),
    html("button", { class: "more", "aria-label": `Remove ${titleOf(component)}`, onclick: () => (toggleCompared(component), byId("compare-add").focus()) }, "Remove"),
  ))));
}

/** The browser may refuse to keep anything for a local file. Names then last until the page is closed. */
function keptNames(names) {
  try {
    if (names) localStorage.setItem(data.key, JSON.stringify(names));
    return JSON.parse(localStorage.getItem(data.key)) ?? {};
  } catch {
    return {};
  }
}

const renamed = () => components.filter(({ name, storedName }) => name !== storedName);

function restoreNames() {
  const names = keptNames();
  for (const component of components) Object.assign(component, { storedName: component.name, name: names[component.id] ?? component.name });
}

function rename(component, name) {
  component.name = name.trim() || component.storedName;
  keptNames(Object.fromEntries(renamed().map(({ id, name }) => [id, name])));
  for (const node of document.querySelectorAll(`[data-name="${component.id}"]`)) node.textContent = shortened(component.name, 90);
  byId("river").querySelector(".plot")?.redraw();
  show(view, true);
}

function nameForm(component) {
  const input = html("input", { id: "name", type: "text", maxlength: 90, autocomplete: "off", "aria-label": `Your name for this ${noun}`, placeholder: `Your name for this ${noun}` });
  input.value = component.name === component.storedName ? "" : component.name;
  const onsubmit = (event) => (event.preventDefault(), rename(component, input.value));
  return html("form", { class: "controls", onsubmit }, input, html("button", { id: "name-it", class: "action" }, "Name it"));
}

/** Within single quotes, a POSIX shell reads nothing as a command. */
function savingCommands() {
  const words = renamed().map(({ id, name }) => `--rename '${`${id}=${name}`.replaceAll("'", "'\\''")}'`);
  const pairs = renamed().map(({ id, name }) => `${id}: ${JSON.stringify(name)}`);
  const command = (id, label, text) => html("div", { class: "command" }, html("code", { id }, text), copyButton(label, () => text));
  return words.length > 0 && html("div", { class: "names" },
    html("p", { class: "caption" }, "Your names are only in this browser. To keep them with the run, give its path as STORE in a shell, or use Python:"),
    command("shell-command", "Copy command", `dnrm edit STORE ${words.join(" ")}`),
    command("python-command", "Copy Python", `run.rename({${pairs.join(", ")}})`));
}
