// The charts that topics and clusters share: paths through time, and the tiny ones of lists.

/** Epochs lie at their positions, with as many names as fit, on round ones if there are any. */
function timeAxis(width, first = 0, last = lastEpoch) {
  const room = Math.max(2, Math.floor((width - MARGIN.l - 16) / (LETTER_WIDTH * nameLength + 26)));
  const yearStart = epochs.findIndex((name) => /^Jan|Q1$/.test(name));
  const steps = yearStart >= 0 ? [1, 2, 4, 6, 12, 24, 48, 60, 120] : [1, 2, 5, 10, 20, 25, 50, 100];
  const step = steps.find((size) => (last - first + 1) / size <= room) ?? Math.ceil((last - first + 1) / room);
  const numbers = epochs.map((name) => Number(name.replace(/s$/, "")));
  const round = Math.max(0, yearStart, numbers.findIndex((number) => number % (step * (numbers[1] - numbers[0])) === 0));
  const named = [...epochs.keys()].filter((epoch) => epoch % step === round % step && first <= epoch && epoch <= last);
  return { range: [first, last], ticks: named.map((epoch) => ({ at: epoch, label: epochs[epoch] })) };
}

const faded = (colour, opacity) => colour.replace("hsl", "hsla").replace(")", `, ${opacity})`);

function bandMark(x, lower, upper, colour, opacity) {
  return { shape: "polygon", x: [...x, ...x.toReversed()], y: [...upper, ...lower.toReversed()], style: { fill: faded(colour, opacity) } };
}

const pathRows = (path, shown) => shown.map((epoch) => [epochs[epoch], path.mean[epoch], path.lower[epoch], path.upper[epoch]]);
const PATH_HEADS = ["epoch", "mean", "lower", "upper"];

/** A `path` over some epochs: its mean inside its 90% band and, if it has one, its 50% band. It breaks where it has no value. */
function pathMarks(path, shown, colour, isDashed = false) {
  const runs = [[]];
  for (const epoch of shown) path.mean[epoch] === null ? runs.push([]) : runs.at(-1).push(epoch);
  return runs.filter((run) => run.length).flatMap((run) => {
    const x = run.length > 1 ? run : [run[0] - 0.1, run[0] + 0.1];
    const at = (values) => x.map((epoch) => values[Math.round(epoch)]);
    return [
      bandMark(x, at(path.lower), at(path.upper), colour, 0.14),
      path.innerLower && bandMark(x, at(path.innerLower), at(path.innerUpper), colour, 0.2),
      { shape: "line", x, y: at(path.mean), style: { stroke: colour, "stroke-width": 2, "stroke-dasharray": isDashed ? "6 4" : "none" } },
      shown.length <= 60 && { shape: "dots", x: run, y: run.map((epoch) => path.mean[epoch]), style: { fill: colour } },
    ].filter(Boolean);
  });
}

const bandNote = (bands) => `A line is the best estimate of a share, and the shading its ${bands}. ${allowance} `
  + (data.chains > 1 ? "They include the differences between fits from different random starts." : "They are from a single fit, and another may differ by more.");

const pathTips = (path, shown, format, name = "") => shown.map((epoch) => ({
  x: epoch, y: path.mean[epoch],
  text: `${name}${epochs[epoch]}: ${format(path.mean[epoch])} (${format(path.lower[epoch])} to ${format(path.upper[epoch])})`,
}));

const highest = (path, shown) => shown.reduce((most, epoch) => Math.max(most, path.upper[epoch], path.mean[epoch]), 1e-6);

const MARKED_BURSTS = 3;

/** A component's share, with its events and their intervals above it. A click chooses an epoch. */
function plotShare(node, component) {
  const { path, bursts, deep } = component;
  const top = 1.05 * highest(path, solid);
  const thin = observed.filter((epoch) => data.isThin[epoch]);
  const [from, to] = [Math.max(0, period()[0] - 0.5), Math.min(lastEpoch, period()[1] + 0.5)];
  const marks = [
    hasPeriod() && bandMark([from, to], [0, 0], [top, top], "hsl(48, 95%, 60%)", 0.22),
    ...pathMarks(path, solid, deep),
    { shape: "dots", x: thin, y: thin.map((epoch) => Math.min(path.mean[epoch], top)), style: { fill: "#fff", stroke: deep } },
  ].filter(Boolean);
  const tips = pathTips(path, observed, percent).map((tip) =>
    ({ ...tip, y: Math.min(tip.y, top), pick: () => pickEpoch(component, tip.x) }));
  const events = bursts.slice(0, MARKED_BURSTS).flatMap(Object.entries);
  const over = (across, up) => events.map(([event, [epoch, lower, upper]], row) => {
    const [y, isLate] = [8 + 14 * row, across(upper) > across(lastEpoch) - 56];
    const label = isLate && across(lower) < across(0) + 56 ? { x: across(0) - 6, "text-anchor": "end" } : isLate ? { x: across(lower) - 7, "text-anchor": "end" } : { x: across(upper) + 7 };
    return svg(
      "g", { "data-event": event },
      svg("line", { x1: across(lower), x2: across(upper), y1: y, y2: y, stroke: faded(deep, 0.45), "stroke-width": 3, "stroke-linecap": "round" }),
      svg("line", { x1: across(epoch), x2: across(epoch), y1: y, y2: up(path.mean[epoch]), stroke: faded(deep, 0.5), "stroke-dasharray": "2 3" }),
      svg("rect", { x: across(epoch) - 1.5, y: y - 4, width: 3, height: 8, fill: deep }),
      svg("text", { ...LETTERS, ...label, y: y + 4 }, event),
    );
  });
  const [chart, margin] = [html("div", { class: "chart share", id: "share-chart" }), { ...MARGIN, t: 8 + 14 * events.length }];
  const y = { range: [0, top], format: "percent", title: data.measure };
  node.append(chart);
  const note = [
    bandNote("50% and 90% intervals"), events.length > 0 && "Above the chart, each date lies within its 90% interval.",
    thin.length > 0 && `A hollow dot is an epoch with too few ${data.item} to date anything, and one on the upper edge lies beyond it.`,
  ];
  plot(chart, headingOf(component), note.filter(Boolean).join(" "), (width) => ({ x: timeAxis(width), y, marks, tips, over, margin }), () => [PATH_HEADS, ...pathRows(path, observed)]);
}

/** Several shares on one scale, each with a `name`, a `colour`, a `path` and perhaps a `doubt`. */
function plotSeries(node, description, column, series, title, caveat = "") {
  const shown = ({ path }) => solid.filter((epoch) => path.mean[epoch] !== null);
  const legend = series.map(({ name, doubt = "", colour }) => ({ name: shortened(name, 60) + doubt, colour }));
  const chart = Object.assign(html("div", { class: "chart" }), { legend });
  const keys = legend.map(({ name, colour }) => html("li", { style: `--colour: ${colour}` }, html("span", { class: "dot" }), html("bdi", {}, name)));
  node.append(html("ul", { class: "legend" }, keys), chart);
  const y = { range: [0, 1.05 * Math.max(...series.map((each) => highest(each.path, shown(each))))], format: "percent", title };
  const marks = series.flatMap((each) => pathMarks({ ...each.path, innerLower: null }, solid, each.colour, Boolean(each.doubt)));
  const note = bandNote("90% intervals") + caveat + (series.some(({ doubt }) => doubt) ? " A dashed line is unstable: another fit may not find it." : "");
  const tips = series.flatMap((each) => pathTips(each.path, shown(each), percent, `${shortened(each.name, 40)}, `));
  const hasIds = series[0].id !== undefined;
  const rows = () => [[column, ...(hasIds ? ["name"] : []), ...PATH_HEADS], ...series.flatMap(({ id, name, path }) => pathRows(path, observed).map((row) => [...(hasIds ? [id] : []), name, ...row]))];
  plot(chart, description, note, (width) => ({ x: timeAxis(width), y, marks, tips }), rows);
}

// Lists hold hundreds of tiny charts, so these have no axes and stretch by themselves.
const points = (x, y) => x.map((value, i) => `${value},${y[i].toFixed(3)}`).join(" ");
const tinyChart = (width, ...shapes) =>
  svg("svg", { class: "spark", viewBox: `0 0 ${width} 1`, preserveAspectRatio: "none", "aria-hidden": true }, ...shapes);

/** A component's share on its own scale. */
function sparkline(component) {
  if (!hasTime) return html("span", { class: "bar", style: `width: ${(100 * component.height) / tallest}%` });
  const outline = points(solid, solid.map((epoch) => 1 - component.path.mean[epoch] / component.height));
  return tinyChart(
    lastEpoch,
    svg("line", { x1: 0, x2: lastEpoch, y1: 1, y2: 1, stroke: "#c4c1b8" }),
    svg("polygon", { points: `${solid[0]},1 ${outline} ${solid.at(-1)},1`, fill: component.colour }),
    svg("polyline", { points: outline, fill: "none", stroke: component.deep, "stroke-linejoin": "round" }),
  );
}

function traceLines(draws, chains) {
  const [low, high] = [Math.min(...chains.flat()), Math.max(...chains.flat())];
  const lines = chains.map((values, chain) => {
    const heights = values.map((value) => (high > low ? (high - value) / (high - low) : 0.5));
    return svg("polyline", { points: points(draws, heights), fill: "none", stroke: DISTINCT[chain % DISTINCT.length], opacity: 0.85 });
  });
  return tinyChart(draws.at(-1) || 1, lines);
}
