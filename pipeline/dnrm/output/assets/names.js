// The names that a reader gives. The browser keeps each by itself, so that tabs do not overwrite one another's, and
// under the topic's parts and stored name, so that it never overrides a later edit of the store.

const slotsOf = (topic) => `${data.key} ${topic.id} ${Object.keys(data.merged).filter((part) => data.merged[part] === topic.id)} `;
const slotOf = (topic) => slotsOf(topic) + (topic.isNamed ? topic.storedName : "");
const renamed = () => components.filter(({ name, storedName }) => name !== storedName);
const forms = new Map(); // they outlast a redrawing, with what is typed in them

/** The browser may refuse to keep anything for a local file. Names then last until the page is closed. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return undefined;
  }
}
const keptName = (topic) => withStorage((kept) => kept.getItem(slotOf(topic))) ?? topic.storedName;
const ownName = (topic) => (topic.name === topic.storedName ? "" : topic.name);

function startNames() {
  for (const topic of components) {
    topic.storedName = topic.name;
    // A name that has reached the store is the browser's no longer.
    if (topic.isNamed) withStorage((kept) => Object.keys(kept).filter((slot) => slot.startsWith(slotsOf(topic)) && kept[slot] === topic.name).forEach((slot) => kept.removeItem(slot)));
    topic.name = keptName(topic);
  }
  addEventListener("storage", ({ key }) => components.filter((topic) => key === slotOf(topic)).forEach((topic) => showName(topic, keptName(topic))));
}

function showName(topic, name) {
  const [input, before] = [forms.get(topic)?.elements.name, ownName(topic)];
  topic.name = name;
  if (input?.value === before) input.value = ownName(topic);
  for (const node of document.querySelectorAll(`[data-name="${topic.id}"]`)) node.textContent = shortened(name, 90);
  byId("river").querySelector(".plot")?.redraw();
  show(view, true);
}

function rename(topic, typed) {
  const name = typed.trim() || topic.storedName;
  withStorage((kept) => (name === topic.storedName ? kept.removeItem(slotOf(topic)) : kept.setItem(slotOf(topic), name)));
  showName(topic, name);
}

function nameForm(topic) {
  const label = "Your name for this topic";
  const input = html("input", { id: "name", type: "text", maxlength: 90, autocomplete: "off", "aria-label": label, placeholder: label, value: ownName(topic) });
  const onsubmit = (event) => (event.preventDefault(), rename(topic, input.value));
  if (!forms.has(topic)) forms.set(topic, html("form", { class: "controls", onsubmit }, input, html("button", { id: "name-it", class: "action" }, "Name it")));
  return forms.get(topic);
}

/** Within single quotes, a POSIX shell reads nothing as a command. A theme that is not stored must be merged to be named. */
function savingCommands() {
  if (!renamed().length) return false;
  const note = (...text) => html("p", { class: "caption" }, "Your names are only in this browser. ", text);
  if (data.isChain) return note("The run cannot keep them, since these are one chain's own topics. Save the list of topics to take them along.");
  const [merged, single] = [true, false].map((isTheme) => renamed().filter(({ parts }) => Boolean(parts) === isTheme));
  const flags = renamed().map(({ id, parts, name }) => `--${parts ? "merge" : "rename"} '${`${parts ?? id}=${name}`.replaceAll("'", "'\\''")}'`);
  const calls = merged.map(({ parts, name }) => `.merge([${parts.join(", ")}], name=${JSON.stringify(name)})`);
  if (single.length) calls.push(`.rename({${single.map(({ id, name }) => `${id}: ${JSON.stringify(name)}`).join(", ")}})`);
  const command = (id, label, text) => html("div", { class: "command" }, html("code", { id }, text), copyButton(label, () => text));
  return html("div", { class: "names" },
    note("To keep them with the run, give its path as STORE in a shell, or use Python, and then make the report again.",
      merged.length > 0 && " These are themes, so that merges the topics of each named one, in the run that they were made from."),
    command("shell-command", "Copy command", `dnrm edit STORE ${flags.join(" ")}`),
    command("python-command", "Copy Python", `run${calls.join("")}`));
}
