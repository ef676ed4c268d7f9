// The main components, and those that took off or faded.

const MAIN_COMPONENTS = 12;
const LISTED_EVENTS = 7;

function drawVolume() {
  const most = Math.max(...data.epochSizes);
  byId("volume").hidden = data.epochSizes.every((size) => size === most);
  if (byId("volume").hidden) return;
  const range = knots.length > 1 ? [knots[0], knots.at(-1)] : [0, lastEpoch];
  const shown = [...epochs.keys()].slice(range[0], range[1] + 1);
  const sizes = shown.map((epoch) => data.epochSizes[epoch]);
  const label = most.toLocaleString("en", most < 1e4 ? {} : { notation: "compact" });
  plot(byId("volume"), `How many ${data.item} each epoch has`, `The bars count each epoch's ${data.item}.`, () => ({
    x: { range, ticks: [] }, y: { range: [0, most], ticks: [{ at: most, label }], grid: false }, margin: { ...MARGIN, t: 10, b: 8 }, clip: true,
    marks: [{ shape: "bars", x: shown, y: sizes, width: 0.65, style: { fill: "#c4c1b8" } }],
    tips: shown.map((epoch, i) => ({ x: epoch, y: sizes[i], text: `${epochs[epoch]}: ${sizes[i].toLocaleString("en")} ${data.item}` })),
  }), () => [["epoch", data.item], ...epochs.map((name, epoch) => [name, data.epochSizes[epoch]])]);
}

function listEvents(node, event, chosen, otherwise) {
  const largest = new Set(sortedBy(chosen, ({ component, dates }) => -dates[5] - component.stable).slice(0, LISTED_EVENTS));
  const ordered = sortedBy(chosen, ({ dates }) => dates[0]);
  const rows = ordered.map(({ component, dates }) => {
    const when = html("span", {}, html("b", {}, epochs[dates[0]]), html("small", {}, eventRange(dates)));
    return html("li", {}, eventRow(component, { onclick: () => open(component) }, when, html("small", {}, support(dates))));
  });
  const more = revealer(rows.filter((_, i) => !largest.has(ordered[i])), `Show all ${chosen.length}`);
  const saved = () => [[noun, "name", "stable", "event", "epoch", "lower", "upper", "sources", "dominated"],
    ...ordered.map(({ component: { id, name, stable }, dates }) => [id, name, stable, event, ...dates.slice(0, 3).map((epoch) => epochs[epoch]), ...dates.slice(3, 5)])];
  const foot = rows.length ? html("div", { class: "foot" }, more, saveButtons(`Each ${event}`, saved)) : html("p", { class: "caption" }, otherwise);
  node.replaceChildren(node.firstElementChild, html("p", { class: "caption" }, MEANING[event]), html("ol", {}, rows), foot);
}

function drawOverview() {
  const main = themes.length ? [] : subjects.filter(isNotable).slice(0, MAIN_COMPONENTS);
  const button = (component, ...parts) => html("button", { style: tinted(component), onclick: () => open(component) }, ...parts);
  if (knots.length > 1) {
    drawRiver();
    const chips = sortedBy(main, (component) => component.centre);
    byId("main-components").append(...chips.map((component) => button(component, html("span", { class: "dot" }), nameOf(component), badges(component))));
  } else {
    const rows = main.map((component) => button(component, html("span", {}, nameOf(component), " ", badges(component)), sparkline(component), percent(component.share)));
    byId("river").append(html("div", { class: "ranking" }, rows));
  }
  if (themes.length) startThemes();
  if (!hasTime) return;
  drawVolume();
  watch(DATES, () => {
    byId("dates-period").replaceChildren(periodControls("Dates from", DATES, { at: "events" }));
    for (const [event, verb] of [["take-off", "takes off"], ["fade", "fades"]]) {
      const chosen = inPeriod(burstsWith(components.filter(isHeadline), event), ({ dates }) => dates[0], DATES);
      listEvents(byId(event), event, chosen, `No ${noun} ${verb}${hasPeriod(DATES) ? " in this period" : ""}.`);
    }
  });
}
