// What an update brought. `data.changes` are the entries that Python announces.

const CHANGES = {
  born: "New", "take-off": "Took off", rising: "Rose", dead: "Gone", fade: "Faded", falling: "Fell",
  drifting: noun === "topic" ? "Changed its words" : "Moved", divided: "Now told apart from", joined: "Now mostly in",
};
const periodOf = ([first, last]) => (first === last ? first : `${first} to ${last}`);
const intervalOf = (ends) => ends.map(percent).join(" to ");

/** An id that has gone has only its name. */
function mention(id, name, isStable) {
  const component = byNumber.get(String(id));
  return [component ? linkTo(component) : html("bdi", {}, name), " ", badges(component ?? { stable: isStable, stability: isStable ?? null })];
}

function storyCard(story) {
  const size = (suffix) => `${percent(story[`share${suffix}`])} (${intervalOf(story[`interval${suffix}`])})`;
  const home = byNumber.get(String(story.topic)); // an unstable one is often unrelated
  const examples = story.examples.map(({ id, time, excerpt }) => quotation(excerpt && marked(excerpt, story.top_words), [String(time), `id ${id}`]));
  return html("div", { class: "card story" }, html("h3", {}, "Emerging story"), html("p", { class: "lead", dir: "auto" }, story.top_words.slice(0, 6).join(", ")),
    html("p", {}, `Since ${story.since}, in ${counted(story.documents, "document")}: ${size("")} of the latest documents, against ${size("_before")} before. `,
      story.dominated && `${ONE_VOICE} `, home && !isUnstable(home) && ["Its main topic: ", linkTo(home)]), examples);
}

function changeTable(entries) {
  const rows = entries.map((entry) => {
    const share = (suffix) => [percent(entry[`share${suffix}`]), html("small", {}, intervalOf(entry[`interval${suffix}`])), html("small", {}, periodOf(entry[`period${suffix}`]))];
    const other = "other" in entry && [" ", entry.other === null ? "the rest" : mention(entry.other, entry.other_name)];
    const details = [entry.entered?.length > 0 && `now with ${entry.entered.join(", ")}`, entry.event && entry.epoch + (entry.lower === entry.upper ? "" : ` (${entry.lower} to ${entry.upper})`), entry.dominated && ONE_VOICE];
    return [mention(entry[noun], entry.name, entry.stable), [CHANGES[entry.change], other, details.filter(Boolean).map((text) => html("small", { dir: "auto" }, text))], share("_before"), share("")];
  });
  const saved = () => [[noun, "name", "stable", "change", "since", "sources", "dominated", ...["_before", ""].flatMap((suffix) => ["epoch", "share", "lower", "upper"].map((name) => name + suffix))],
    ...entries.map((entry) => [entry[noun], entry.name, entry.stable, entry.change, entry.since, entry.sources, entry.dominated,
      ...["_before", ""].flatMap((suffix) => [periodOf(entry[`period${suffix}`]), entry[`share${suffix}`], ...entry[`interval${suffix}`]])])];
  const meanings = [...new Set(entries.map(({ change }) => MEANING[change]))].filter(Boolean);
  return [
    fill(table("Changes in this update", [Noun, "Change", "Before", "After"], rows, saved, 6), { class: "table changes" }, []),
    html("p", { class: "caption" }, `Each share is of the ${data.unit}, with its 90% interval and its epoch. `, meanings.join(" ")),
  ];
}

function drawNews() {
  const [stories, entries] = [true, false].map((wanted) => data.changes.filter(({ change }) => (change === "emerging") === wanted));
  fill(byId("news"), {}, [
    stories.length > 0 && [html("div", { class: "cards" }, stories.map(storyCard)),
      html("p", { class: "caption" }, "A story is words that have suddenly become frequent together. Figures in brackets are 90% intervals.")],
    entries.length ? changeTable(entries) : html("p", {}, `No ${noun} has clearly changed with this update.`),
  ]);
  if (byId("news").querySelector("[data-level]")) byId("news").append(html("p", { class: "caption" }, `Another fit may not find a ${noun} that is marked as unstable.`));
}
