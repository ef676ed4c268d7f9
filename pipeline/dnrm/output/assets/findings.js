// The top of the page: what an update brought, and the findings in plain words.

const FINDINGS = 4;
const stable = components.filter((component) => component.stable);
// Findings rest on the stable components, wherever there are any, and never on filler.
const quotable = sortedBy((stable.length ? stable : components).filter(isHeadline), (component) => -component.share);

const card = (id, title, ...content) => html("div", { class: "card", id }, html("h3", {}, title), ...content);
const finding = (component, ...words) =>
  html("li", { style: tinted(component) }, html("p", {}, linkTo(component), " ", badges(component), html("span", { class: "says" }, ...words)), hasTime && sparkline(component));

const during = (epoch) => `${/\d-\d\d-\d/.test(epochs[epoch]) ? "around" : epochs[epoch].endsWith("s") ? "in the" : "in"} ${epochs[epoch]}`;

function datedCard(event, title, verb) {
  const highest = sortedBy(burstsWith(quotable, event), ({ component, peak }) => -component.path.mean[peak]).slice(0, FINDINGS);
  const lines = sortedBy(highest, ({ dates }) => dates[0]).map(({ component, dates, peak }) => {
    const height = `${percent(component.path.mean[peak])} ${during(peak)}`;
    return finding(component, `${verb} ${during(dates[0])} (${eventRange(dates)}), ${event === "fade" ? "after a peak of" : "and reached"} ${height}.`);
  });
  return card(`found-${event}`, title, lines.length ? html("ul", {}, lines) : html("p", {}, `No ${stable.length ? "stable " : ""}${noun} ${verb.toLowerCase()}.`));
}

function groupCard(group) {
  const all = differences(group).filter(({ component }) => quotable.includes(component));
  const once = (effects) => effects.filter((each, i) => effects.findIndex((other) => other.component === each.component) === i);
  const clear = once(all.filter(isClear));
  const lines = (clear.length ? clear.slice(0, FINDINGS) : once(sortedBy(all, (effect) => effect.q)).slice(0, 2)).map((effect) => finding(effect.component, effectSentence(group, effect)));
  const doubt = !clear.length && html("p", {}, `No difference is clear${group.cluster ? `, once we allow for ${group.cluster}` : ""}.${lines.length ? " These come closest." : ""}`);
  return card("found-groups", ["What differs by ", html("bdi", {}, group.column)], doubt, html("ul", {}, lines));
}

function trustSentence() {
  if (data.chains === 1) return "There is one chain, so the bands hold for one mode only, and another seed may tell another story.";
  const count = `${stable.length} of ${counted(components.length, noun)} ${stable.length === 1 ? "is" : "are"} stable, which means that the ${data.chains} chains find them alike.`;
  return stable.length && stable.length < components.length ? `${count} The findings above use only these.` : count;
}

function drawFindings() {
  const largest = quotable.slice(0, FINDINGS).map((component) => finding(component, `Holds ${percent(component.share)} of all ${data.unit}.`));
  fill(byId("cards"), {}, [
    largest.length > 0 && card("found-largest", `The largest${stable.length && stable.length < components.length ? " stable" : ""} ${noun}s${components.some(({ filler }) => filler) ? ", apart from filler" : ""}`, html("ul", {}, largest)),
    hasTime && [datedCard("take-off", "What took off", "Took off"), datedCard("fade", "What faded", "Faded")],
    groups.filter((group) => group.effects).slice(0, 1).map(groupCard),
  ]);
  byId("stability").append(trustSentence());
}

const CHANGES = { "take-off": "Took off", fade: "Faded", born: "New", dead: "Gone", rising: "Rising", falling: "Falling", drifting: "Drifting" };

function drawNews() {
  const { emerging = [], ...changes } = data.changes;
  const stories = emerging.map((story) => {
    const home = byNumber.get(String(story.topic));
    const size = `Since ${story.since}, in ${counted(story.documents, "document")}: ${percent(story.share)} of the latest, against ${percent(story.share_before)} before.`;
    const examples = (story.examples ?? []).map(({ id, time, excerpt }) => quotation(excerpt && marked(excerpt, story.top_words), [String(time), `id ${id}`]));
    return html("div", { class: "card story" }, html("h3", {}, "Emerging story"), html("p", { class: "lead", dir: "auto" }, story.top_words.slice(0, 6).join(", ")),
      html("p", {}, size, home && [" Mostly within ", linkTo(home), "."]), examples);
  });
  const entries = ["events", "born", "dead", "rising", "falling", "drifting"].flatMap((kind) => changes[kind].map((entry) => ({ kind: entry.event ?? kind, ...entry })));
  const rows = entries.map((entry) => {
    const component = byNumber.get(String(entry[noun]));
    return [component ? linkTo(component) : html("bdi", {}, entry.name), CHANGES[entry.kind], String(entry.since ?? ""), percent(entry.share_before), percent(entry.share)];
  });
  const saved = () => [[noun, "name", "change", "since", "share_before", "share"], ...entries.map((entry) => [entry[noun], entry.name, entry.kind, entry.since, entry.share_before, entry.share])];
  fill(byId("news"), {}, [
    stories.length ? html("div", { class: "cards" }, stories) : noun === "topic" && html("p", {}, "No new story has emerged."),
    rows.length ? table("Changes in this update", [Noun, "Change", "Since", `Share before (${changes.baseline_epoch})`, `Share now (${changes.epoch})`], rows, saved, 6) : html("p", {}, `No ${noun} has changed notably.`),
  ]);
}
