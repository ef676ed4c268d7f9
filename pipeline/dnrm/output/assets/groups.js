// How groups of documents or rows differ: effects and regressions, each group's wording, and its path.
// Python lists a group's `effects` in the order in which they are shown, and says which are `clear`.

const { groups } = data;
for (const effect of groups.flatMap((group) => group.effects)) effect.component = byNumber.get(String(effect.id));

const TENTHS = { minimumFractionDigits: 1, maximumFractionDigits: 1 };
const signed = (value, digits = TENTHS) => value.toLocaleString("en", { signDisplay: "exceptZero", ...digits }).replace("-", "−");
const hasSides = (group) => group.reference !== null;
/** A slope may be small for each unit and still matter, so it keeps its digits. */
const inPoints = (group, value) => signed(100 * value, hasSides(group) || Math.abs(value) >= 0.01 ? TENTHS : { maximumSignificantDigits: 2 });
const effectRange = (group, { lower, upper }) => `${inPoints(group, lower)} to ${inPoints(group, upper)}`;
/** A label that is a number means nothing without its column. */
const levelName = (group, level) => html("bdi", {}, shortened(Number.isNaN(Number(level)) ? level : `${group.column} ${level}`, 60));
const alike = ({ controls }) => (controls.length ? `, for the same ${controls.join(" and ")}` : "");
const sentences = (texts) => texts.map((text) => [html("bdi", {}, text), " "]);

function effectSentence(group, effect) {
  const size = `${inPoints(group, effect.estimate)} points (${effectRange(group, effect)})`;
  if (!hasSides(group)) return [`${size} for each unit of `, html("bdi", {}, group.column), "."];
  if (effect.mean === null) return [`${size} for `, levelName(group, effect.level), " against ", levelName(group, group.reference), "."];
  return [`${percent(effect.mean)} for `, levelName(group, effect.level), ` against ${percent(effect.reference_mean)} for `, levelName(group, group.reference), `: ${size}.`];
}

/** The words that each side uses more, the largest difference first. */
const contrastLines = (group, { sides, words }, component, most) => words[components.indexOf(component)].map((own, side) =>
  html("p", { class: "words", "data-side": sides[side] }, html("i", {}, "More for ", levelName(group, sides[side]), ":"), own.slice(0, most).map(([word, gap, , , isMarked]) =>
    html("span", {}, html(isMarked ? "b" : "span", { dir: "auto" }, shortened(word, 90)), html("small", {}, ` ${signed(1000 * gap, { maximumSignificantDigits: 2 })} `)))));
const CONTRAST_NOTE = "The number after a word says how many more times that side uses it in 1,000 of the topic's words, and has no interval: a single source may account for it. Bold words are used at least a quarter more often.";

/** With `named`, the rows are of many components. Otherwise they are one component's. */
function effectTable(group, effects, named) {
  const reach = effects.reduce((most, { lower, upper }) => Math.max(most, -lower, upper), 1e-12);
  const at = (value) => `${50 + (44 * value) / reach}%`;
  const drawing = (...parts) => svg("svg", { class: "whisker", "aria-hidden": true }, parts);
  const ticks = roundTicks([-100 * reach, 100 * reach], 5).map((tick) => ({ ...tick, x: at(tick.at / 100) }));
  const hasMeans = effects[0].mean !== null;
  const rows = effects.map((effect) => {
    const { component, level, estimate, lower, upper } = effect;
    const contrast = named && group.contrasts?.find(({ sides }) => sides[0] === level);
    const side = (name, share) => html("div", {}, levelName(group, name), `: ${percent(share)}`);
    return [
      named ? [linkTo(component), " ", badges(component), hasSides(group) && !hasMeans && html("small", {}, levelName(group, level)), contrast && contrastLines(group, contrast, component, 4)] : levelName(group, level),
      drawing(
        ticks.map((tick) => svg("line", { x1: tick.x, x2: tick.x, y1: 0, y2: 24, stroke: tick.at ? RULE : "#8d8a82" })),
        svg("line", { x1: at(lower), x2: at(upper), y1: 12, y2: 12, stroke: component.deep, "stroke-width": 2 }),
        svg("circle", { cx: at(estimate), cy: 12, r: 4, fill: effect.clear ? component.deep : "#fff", stroke: component.deep, "stroke-width": 1.5 })),
      ...(hasMeans ? [[side(level, effect.mean), side(group.reference, effect.reference_mean)]] : []),
      [inPoints(group, estimate), html("small", {}, effectRange(group, effect))], effect.clear ? "yes" : "no",
    ];
  });
  const scale = ["Percentage points", drawing([ticks[0], ticks.find((tick) => !tick.at), ticks.at(-1)].map(({ x, label }) => svg("text", { ...LETTERS, x, y: 18, "text-anchor": "middle" }, label.replace("-", "−"))))];
  const heads = [named ? Noun : group.formula ? "Term" : "Group", scale, ...(hasMeans ? ["Shares"] : []), ["Points", html("small", {}, `${100 * group.interval}% interval`)], "Clear"];
  const numbers = ["estimate", "lower", "upper", "q_value", "mean", "reference_mean"];
  const saved = () => [[noun, "name", "stable", group.formula ? "term" : "level", "reference", ...numbers],
    ...effects.map(({ component, level, ...effect }) => [component.id, component.name, component.stable, level, group.reference, ...numbers.map((name) => effect[name])])];
  return fill(table(`Effects of ${group.title}`, heads, rows, saved, 10), { class: "table effects" }, []);
}

const cautionBox = (group) => group.cautions.length > 0 && html("p", { class: "caution" }, sentences(group.cautions));

/** What was estimated, with all that Python noted of it. */
const effectCaption = (group) =>
  html("p", { class: "caption" },
    group.effects.length > 0 && [
      `The table compares ${noun === "topic" ? "the topic's share of a document" : "the cluster's share of the rows"}${alike(group)}. `, sentences([group.method]),
      `An effect is clear if it stands out among so many comparisons, at a false discovery rate of ${100 * group.falseDiscoveries}%. `],
    sentences(group.notes.filter((note) => !group.cautions.includes(note))), group.call && ["In Python: ", html("code", {}, group.call)]);

function startGroups() {
  // A formula's terms have different units, so each has a table of its own. The intercept compares nothing.
  const choices = groups.flatMap((group) => (group.formula && group.effects.length
    ? sortedBy(group.levels, (term) => term === "Intercept").map((term) => ({ group, name: `${group.title}, ${term}`, effects: group.effects.filter(({ level }) => level === term) }))
    : { group, name: group.title, effects: group.effects }));
  const picker = html("select", { id: "group", onchange: () => go({ group: picker.value, at: "groups" }) }, choices.map(({ name }) => html("option", { value: name }, name)));
  const body = html("div");
  fill(byId("groups"), {}, [html("div", { class: "controls" }, html("label", { for: "group" }, "Compare by"), picker), body]);
  watch(["group"], () => {
    const { group, name, effects } = choices.find((choice) => choice.name === view.group) ?? choices.find((choice) => choice.effects.length) ?? choices[0];
    picker.value = name;
    body.replaceChildren();
    fill(body, {}, [cautionBox(group), group.contrasts && html("p", { class: "caption" }, CONTRAST_NOTE), effects.length > 0 && effectTable(group, effects, true), effectCaption(group)]);
  });
}

function describeWordings(group, topic) {
  const position = components.indexOf(topic);
  const saved = () => [["topic", "level", "other_level", "word", "difference", "probability", "other_probability"], ...group.contrasts.flatMap(({ sides, words }) =>
    words[position].flatMap((own, side) => own.map((row) => [topic.id, sides[side], sides[1 - side], ...row.slice(0, 4)])))];
  const pairs = group.contrasts.map((contrast) => html("div", {}, contrastLines(group, contrast, topic)));
  return html("div", { class: "wordings" }, pairs, html("p", { class: "caption" }, CONTRAST_NOTE),
    html("div", { class: "foot" }, revealer(pairs.slice(2), `Show all ${pairs.length} pairs`), saveButtons(`Wordings of ${titleOf(topic)}`, saved)));
}

function describeGroups(node, component) {
  const position = components.indexOf(component);
  for (const group of groups) {
    const own = group.effects.filter((effect) => effect.component === component);
    const effects = group.formula ? sortedBy(own, ({ level }) => group.levels.indexOf(level)) : own;
    const languages = Object.entries(group.languages ?? {}).map(([code, words]) =>
      html("p", { class: "words" }, html("i", {}, `Its words in ${code}:`), words[position].map((word) => html("span", { dir: "auto" }, `${word} `))));
    const part = html("div", { class: "group" }, html("h4", {}, group.title === group.column && "By ", html("bdi", {}, group.title)), cautionBox(group),
      effects.length > 0 && effectTable(group, effects, false), group.contrasts && describeWordings(group, component), languages, effectCaption(group));
    node.append(part);
    if (!group.paths || !hasTime) continue;
    const series = Object.entries(group.paths).map(([name, paths], level) => ({ name, colour: DISTINCT[level % DISTINCT.length], path: paths[position] }));
    const caveat = [undefined, null, "id", data.rule.cluster].includes(group.cluster) ? "" : ` Unlike the table's, they hold only for these values of ${group.cluster}.`;
    plotSeries(part, `${headingOf(component)}, by ${group.column}`, group.column, series, "Share of each group's words", caveat);
  }
}
