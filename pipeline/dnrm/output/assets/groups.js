// How groups of documents or rows differ: effects, each group's path and its wording.

const groups = data.groups ?? [];
const FALSE_DISCOVERIES = 0.1;
const isClear = (effect) => effect.q !== null && effect.q <= FALSE_DISCOVERIES;
/** In points. A slope may be small for each unit and still matter, so small values keep a digit. */
const signed = (value) => `${value < 0 ? "−" : value ? "+" : ""}${Math.abs(100 * value).toLocaleString("en", Math.abs(value) >= 0.0005 || !value ? { minimumFractionDigits: 1, maximumFractionDigits: 1 } : { maximumSignificantDigits: 1 })}`;
const effectRange = ({ lower, upper }) => `${signed(lower)} to ${signed(upper)}`;

/** A label that is a number means nothing without its column. */
const levelName = (group, level) => html("bdi", {}, Number.isNaN(Number(level)) ? level : `${group.column} ${level}`);

/** A column's effects: first the clear ones, and among equals the largest. */
function differences(group) {
  const all = (group.effects ?? []).map(([id, level, estimate, lower, upper, q, mean, referenceMean]) => ({ component: byNumber.get(String(id)), level, estimate, lower, upper, q, mean, referenceMean }));
  return sortedBy(sortedBy(all.filter((effect) => effect.component), (effect) => -Math.abs(effect.estimate)), (effect) => -isClear(effect));
}

const bothShares = ({ mean, referenceMean }) => `${percent(mean)} against ${percent(referenceMean)}`;

function effectSentence(group, effect) {
  const size = `${signed(effect.estimate)} points (${effectRange(effect)})`;
  return group.reference === null ? [`${size} for each unit of `, html("bdi", {}, group.column), "."] : [`${size} for `, levelName(group, effect.level), " against ", levelName(group, group.reference), group.controls && " in the same epoch", `: ${bothShares(effect)}.`];
}

function whisker({ component, estimate, lower, upper }, reach) {
  const at = (value) => `${50 + 48 * Math.max(-1, Math.min(value / reach, 1))}%`;
  return svg(
    "svg", { class: "whisker", "aria-hidden": true },
    svg("line", { x1: "50%", x2: "50%", y1: 0, y2: 24, stroke: "#a9a69d" }),
    svg("line", { x1: at(lower), x2: at(upper), y1: 12, y2: 12, stroke: component.deep, "stroke-width": 2 }),
    svg("circle", { cx: at(estimate), cy: 12, r: 4, fill: component.deep }),
  );
}

function effectTable(group, effects, named) {
  const reach = effects.reduce((most, { estimate, lower, upper }) => Math.max(most, Math.abs(estimate), -lower, upper), 1e-12);
  const rows = effects.map((effect) => [
    named ? [linkTo(effect.component), " ", badges(effect.component), html("small", {}, group.reference !== null && levelName(group, effect.level))] : levelName(group, effect.level),
    whisker(effect, reach), [signed(effect.estimate), group.reference !== null && html("small", {}, bothShares(effect))], effectRange(effect), isClear(effect) ? "yes" : "no",
  ]);
  const saved = () => [[noun, "name", "level", "reference", "estimate", "lower", "upper", "q_value"],
    ...effects.map(({ component, level, estimate, lower, upper, q }) => [component.id, component.name, level, group.reference, estimate, lower, upper, q])];
  return fill(table(`Effects of ${group.column}`, [named ? Noun : "Group", "Less or more", "Points", "90% interval", "Clear"], rows, saved, 10), { class: "table effects" }, []);
}

const cautions = (group) => group.cautions.map((caution) => [html("bdi", {}, caution), " "]);

function effectCaption(group) {
  const what = noun === "topic" ? "a document's share of the topic" : "the cluster's share of the rows";
  return html("p", { class: "caption" },
    group.reference === null ? `The change in ${what} for each unit` : [`The difference in ${what} from that for `, levelName(group, group.reference)], group.controls && " in the same epoch", ", in percentage points. ",
    group.cluster ? ["The intervals allow for the likeness of ", data.item, " with the same ", html("bdi", {}, group.cluster), ". "] : `The intervals take the ${data.item} as independent. `,
    cautions(group),
    `A difference is clear if its false discovery rate is at most ${100 * FALSE_DISCOVERIES}%. In Python: `, html("code", {}, group.call));
}

function startGroups() {
  const compared = groups.filter((group) => group.effects);
  const picker = html("select", { "aria-label": "Column", onchange: () => go({ group: picker.value, at: "groups" }) }, compared.map(({ column }) => html("option", { value: column }, column)));
  const body = html("div");
  fill(byId("groups"), {}, [html("div", { class: "controls" }, "Compare by", picker), body]);
  watch(["group"], () => {
    const group = compared.find(({ column }) => column === view.group) ?? compared[0];
    picker.value = group.column;
    const listed = differences(group).filter(({ component }) => isNotable(component));
    body.replaceChildren(effectCaption(group), effectTable(group, listed, true));
  });
}

function describeGroups(node, component) {
  const position = components.indexOf(component);
  for (const group of groups) {
    const part = html("div", { class: "group" }, html("h4", {}, "By ", html("bdi", {}, group.column)));
    const effects = differences(group).filter((effect) => effect.component === component);
    node.append(part);
    if (group.paths && hasTime) {
      const series = group.levels.map((name, level) => ({ name, colour: DISTINCT[level % DISTINCT.length], path: group.paths[level][position] }));
      part.append(html("p", { class: "caption" }, `Its share of each group's words, with 90% bands. ${allowance}`));
      plotSeries(part, `${titleOf(component)} by ${group.column}`, group.column, series, "Share of the words");
    }
    if (effects.length) part.append(effectTable(group, effects, false), effectCaption(group));
    else if (group.cautions) part.append(html("p", { class: "caption" }, cautions(group)));
    if (!group.wordings) continue;
    const wordings = group.wordings.map(({ level, words }) => [level, words[position]]);
    const rows = wordings.map(([level, words]) => [html("bdi", {}, level), html("span", { class: "words" }, words.map((word) =>
      html(wordings.some(([other, theirs]) => other !== level && theirs.includes(word)) ? "span" : "b", { dir: "auto" }, `${word} `)))]);
    const saved = () => [[group.column, "rank", "word"], ...wordings.flatMap(([level, words]) => words.map((word, rank) => [level, rank + 1, word]))];
    part.append(fill(table(`Wordings of ${titleOf(component)}`, ["Group", "Its wording, with its own words in bold"], rows, saved), { class: "table wordings" }, []));
  }
}
