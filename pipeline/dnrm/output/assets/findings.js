// The findings in plain words.

const FINDINGS = 4;
const stable = components.filter((component) => component.stable);
const quotable = data.quotable.map((id) => byNumber.get(String(id)));
const isSifted = quotable.length > 0 && quotable.every((component) => component.stable) && stable.length < components.length;

const card = (id, title, ...content) => html("div", { class: "card", id }, html("h3", {}, title), ...content);
const finding = (component, ...words) =>
  html("li", { style: tinted(component) }, html("p", {}, linkTo(component), " ", badges(component), html("span", { class: "says" }, ...words)), hasTime && sparkline(component));

const during = (epoch) => `${/\d-\d\d-\d/.test(epochs[epoch]) ? "around" : epochs[epoch].endsWith("s") ? "in the" : "in"} ${epochs[epoch]}`;

const support = ([, , , sources, isDominated]) => (isDominated ? ONE_VOICE : sources !== null && `About ${counted(Math.round(sources), "independent source")}.`);

function datedCard(event, title, verb) {
  const largest = sortedBy(burstsWith(quotable, event).filter(({ dates }) => dates[5]), ({ dates }) => -dates[5]).slice(0, FINDINGS);
  const lines = sortedBy(largest, ({ dates }) => dates[0]).map(({ component, dates, peak }) => {
    const [epoch, lower, upper, , isDominated] = dates;
    const [when, height] = [during(epoch) + (lower < upper ? ` (${eventRange(dates)})` : ""), percent(component.path.mean[peak])];
    const size = event === "fade" ? `after a peak of ${height} ${during(peak)}` : peak === epoch ? `to ${height}` : `and reached ${height} ${during(peak)}`;
    return finding(component, `${verb} ${when}, ${size}. `, isDominated && html("i", {}, ONE_VOICE));
  });
  return card(`found-${event}`, title, lines.length ? html("ul", {}, lines) : html("p", {}, `No ${isSifted ? "stable " : ""}${noun} stands out.`), html("p", { class: "caption" }, MEANING[event]));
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
    html("p", { class: "caption" }, `${what}${alike(group)}. `, sentences(group.cautions)));
}

function trustSentence() {
  if (data.chains === 1) return "The model was fitted from one random start, or seed. Such a fit is called a chain. Its bands hold for one mode only, and another seed may tell another story.";
  const chains = `The model was fitted ${data.chains} times, each from its own random start, or seed. These fits are called chains.`;
  const count = `${stable.length} of ${counted(components.length, noun)} ${stable.length === 1 ? "is" : "are"} stable, which means that the chains find them alike.`;
  return `${chains} ${count}${isSifted ? " The findings above use only these." : ""}`;
}

function drawFindings() {
  const largest = quotable.slice(0, FINDINGS).map((component) => finding(component, `Holds ${percent(component.share)} of all ${data.unit}. `, html("i", { dir: "auto" }, voiceOf(component))));
  const apart = [
    components.some(({ filler }) => filler) && "Filler, which is spread thinly over most documents, is left out. ",
    stable.some((each) => isHeadline(each) && !quotable.includes(each)) && `${Noun}s whose shares have not settled are left out. `,
  ];
  fill(byId("cards"), {}, [
    largest.length > 0 && card("found-largest", `The largest${isSifted ? " stable" : ""} ${noun}s`, html("ul", {}, largest),
      html("p", { class: "caption" }, apart, hasTime && `Each small chart is a share from ${epochs[0]} to ${epochs.at(-1)}, on its own scale.`)),
    hasTime && [datedCard("take-off", "What took off", "Took off"), datedCard("fade", "What faded", "Faded")],
    groups.filter((group) => group.effects.length && !group.formula && group.interval === 0.9).slice(0, 1).map(groupCard),
  ]);
  byId("stability").append(trustSentence());
}
