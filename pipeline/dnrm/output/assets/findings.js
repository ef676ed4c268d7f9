// The top of the page: what an update brought, and the findings in plain words.

const FINDINGS = 4;
const stable = components.filter((component) => component.stable);
const quotable = data.quotable.map((id) => byNumber.get(String(id)));
const isSifted = quotable.length > 0 && quotable.every((component) => component.stable) && stable.length < components.length;

const card = (id, title, ...content) => html("div", { class: "card", id }, html("h3", {}, title), ...content);
const finding = (component, ...words) =>
  html("li", { style: tinted(component) }, html("p", {}, linkTo(component), " ", badges(component), html("span", { class: "says" }, ...words)), hasTime && sparkline(component));

const during = (epoch) => `${/\d-\d\d-\d/.test(epochs[epoch]) ? "around" : epochs[epoch].endsWith("s") ? "in the" : "in"} ${epochs[epoch]}`;

const support = ([, , , sources, isDominated]) =>
  (isDominated ? "Mostly from one text, speaker or outlet." : sources === null ? "" : `About ${counted(Math.round(sources), "independent source")}.`);

function datedCard(event, title, verb) {
  const highest = sortedBy(burstsWith(quotable, event), ({ component, peak }) => -component.path.mean[peak]).slice(0, FINDINGS);
  const lines = sortedBy(highest, ({ dates }) => dates[0]).map(({ component, dates, peak }) => {
    const height = `${percent(component.path.mean[peak])} ${peak === dates[0] ? "then" : during(peak)}`;
    return finding(component, `${verb} ${during(dates[0])} (${eventRange(dates)}), ${event === "fade" ? "after a peak of" : "and reached"} ${height}. `, dates[4] && html("b", {}, support(dates)));
  });
  return card(`found-${event}`, title, lines.length ? html("ul", {}, lines) : html("p", {}, `No ${isSifted ? "stable " : ""}${noun} clearly ${verb.toLowerCase()}.`), html("p", { class: "caption" }, MEANING[event]));
}

function groupCard(group) {
  const all = group.effects.filter(({ component }) => quotable.includes(component));
  const once = (effects) => effects.filter((each, i) => effects.findIndex((other) => other.component === each.component) === i);
  const clear = once(all.filter((effect) => effect.clear));
  const shown = clear.length ? clear.slice(0, FINDINGS) : once(all.filter(({ estimate }) => /[1-9]/.test(inPoints(group, estimate)))).slice(0, 2);
  const elsewhere = group.effects.some((effect) => effect.clear) ? ` among these ${noun}s` : "";
  const doubt = !clear.length && html("p", {}, `No difference is clear${elsewhere}.${shown.length ? " The largest gaps may be chance:" : ""}`);
  const what = noun === "topic" ? "Shares of an average document" : "Shares of the rows";
  return card("found-groups", ["What differs by ", html("bdi", {}, group.column)], doubt, html("ul", {}, shown.map((effect) => finding(effect.component, effectSentence(group, effect)))),
    html("p", { class: "caption" }, `${what}${group.controls.length ? `, adjusted for ${group.controls.join(" and ")}` : ""}. `, sentences(group.cautions)));
}

function trustSentence() {
  if (data.chains === 1) return "The model was fitted from one random start, or seed. Such a fit is called a chain. Its bands hold for one mode only, and another seed may tell another story.";
  const chains = `The model was fitted ${data.chains} times, each from its own random start, or seed. These fits are called chains.`;
  const count = `${stable.length} of ${counted(components.length, noun)} ${stable.length === 1 ? "is" : "are"} stable, which means that the chains find them alike.`;
  return `${chains} ${count}${isSifted ? " The findings above use only these." : ""}`;
}

function drawFindings() {
  const largest = quotable.slice(0, FINDINGS).map((component) => finding(component, `Holds ${percent(component.share)} of all ${data.unit}. `, component.dominated && html("b", {}, "Mostly from one text, speaker or outlet.")));
  const apart = components.some(({ filler }) => filler) && "Filler, which is spread thinly over most documents, is left out. ";
  fill(byId("cards"), {}, [
    largest.length > 0 && card("found-largest", `The largest${isSifted ? " stable" : ""} ${noun}s`, html("ul", {}, largest),
      html("p", { class: "caption" }, apart, hasTime && `Each small chart is a share from ${epochs[0]} to ${epochs.at(-1)}, on its own scale.`)),
    hasTime && [datedCard("take-off", "What took off", "Took off"), datedCard("fade", "What faded", "Faded")],
    groups.filter((group) => group.effects.length && !group.formula && group.interval === 0.9).slice(0, 1).map(groupCard),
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
