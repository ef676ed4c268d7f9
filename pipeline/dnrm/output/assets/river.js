// The stacked shares at the top of the page.

const FONT = getComputedStyle(document.body).fontFamily;
const STEEPEST_LABEL = 0.6;
// Over many epochs the bands would be all spikes, so each point is a mean over this many epochs on either side.
const REACH = core.length > 60 ? Math.round(core.length / 45) : 0;

// A smoothed band needs fewer points than there are epochs, so drawing it costs no more than reading it.
const knots = [...core.keys()].filter((i) => i % Math.ceil((REACH + 1) / 3) === 0 || i === core.length - 1);
const knotEpochs = knots.map((i) => core[i]);

function smoothed(shares) {
  return knots.map((i) => {
    const near = core.slice(Math.max(0, i - REACH), i + REACH + 1);
    const weights = near.map((other) => Math.max(0, REACH + 1 - Math.abs(other - core[i])));
    return sum(near.map((other, j) => weights[j] * shares[other])) / sum(weights);
  });
}

/** The bands from the bottom up, latest first, each with its `low` and `high` edge at the knots. */
function stackBands() {
  let low = knots.map(() => 0);
  return byCentre.filter((component) => banded.has(component)).reverse().map((component) => {
    const band = { component, low, high: smoothed(component.path.mean).map((share, i) => low[i] + share) };
    low = band.high;
    return band;
  });
}

/** Where the bands lie in a chart of this size, in pixels from its top left corner. */
function riverGeometry(chart, ceiling) {
  const [width, height] = [chart.clientWidth - MARGIN.l - MARGIN.r, chart.clientHeight - MARGIN.t - MARGIN.b];
  const xs = knotEpochs.map((epoch) => MARGIN.l + (width * (epoch - core[0])) / (core.at(-1) - core[0]));
  const yAt = (edge, x) => {
    const found = xs.findIndex((knot) => knot >= x);
    const next = found < 0 ? xs.length - 1 : Math.max(found, 1);
    const level = edge[next - 1] + ((edge[next] - edge[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1]);
    return MARGIN.t + height * (1 - level / ceiling);
  };
  const epochAt = (x) => knotEpochs[xs.reduce((best, knot, i) => (Math.abs(knot - x) < Math.abs(xs[best] - x) ? i : best), 0)];
  return { xs, yAt, epochAt, width };
}

/** The best place for a label `span` pixels wide, tilted with its band, among those that `fits` accepts. */
function bestPlace(band, span, { xs, yAt, width }, fits) {
  let best;
  for (let start = xs[0]; start + span <= xs.at(-1); start += width / 100) {
    const x = start + span / 2;
    const middle = (at) => (yAt(band.low, at) + yAt(band.high, at)) / 2;
    const slope = Math.max(-STEEPEST_LABEL, Math.min((middle(start + span) - middle(start)) / span, STEEPEST_LABEL));
    const probes = [start, start + span, ...xs.filter((knot) => start < knot && knot < start + span)];
    for (const tilt of [0, slope]) {
      const top = Math.max(...probes.map((at) => yAt(band.high, at) - tilt * (at - x)));
      const room = Math.min(...probes.map((at) => yAt(band.low, at) - tilt * (at - x))) - top;
      const place = { x, y: top + room / 2, tilt, span, room, score: room * (tilt ? 0.6 : 1) };
      if (place.score > (best?.score ?? 0) && fits(place)) best = place;
    }
  }
  return best;
}

// In a nearly empty epoch every band has its usual width, and a name there would date a late component too early.
const isAtHome = (component, epoch) => epochWeights[epoch] > 0.05 || Math.abs(epoch - component.centre) < 0.3 * (core.at(-1) - core[0]);

function bandLabels(bands, geometry) {
  const ruler = document.createElement("canvas").getContext("2d");
  const placed = [];
  const collide = (a, b) => {
    const ends = [Math.max(a.x - a.span / 2, b.x - b.span / 2), Math.min(a.x + a.span / 2, b.x + b.span / 2)];
    return ends[0] < ends[1] && ends.some((x) => Math.abs(a.y + a.tilt * (x - a.x) - b.y - b.tilt * (x - b.x)) < 14);
  };
  return sortedBy(bands, (band) => -band.component.prominence).flatMap((band) => {
    for (const [words, size, room] of [[3, 14, 17], [3, 12, 12], [2, 12, 11], [2, 11, 9], [1, 11, 8]]) {
      const text = shortened(model.label(band.component, words), 40);
      ruler.font = `600 ${size}px ${FONT}`;
      const fits = (place) => place.room >= room && isAtHome(band.component, geometry.epochAt(place.x)) && !placed.some((other) => collide(place, other));
      const place = bestPlace(band, ruler.measureText(text).width + 10, geometry, fits);
      if (!place) continue;
      placed.push(place);
      const transform = `translate(${fixed(place.x)}, ${fixed(place.y)}) rotate(${fixed((180 / Math.PI) * Math.atan(place.tilt))})`;
      return svg("text", { transform, fill: "#14181d", "font-size": size, "font-weight": 600, "text-anchor": "middle", "dominant-baseline": "central" }, text);
    }
    return [];
  });
}

function drawRiver() {
  const bands = stackBands();
  const isWhole = bands.length === subjects.length;
  const ceiling = isWhole ? 1 : Math.max(...bands.at(-1).high);
  const [chart, tip] = [html("div", { class: "chart" }), html("div", { class: "tip", hidden: "" })];
  byId("river").append(chart, tip);
  // Each band is filled down to zero and painted over by the next, so smoothing leaves no gaps.
  const area = (y, fill) => ({ shape: "area", x: knotEpochs, y, style: { fill, stroke: "rgba(255,255,255,0.75)", "stroke-width": 0.6 } });
  const marks = [area(knots.map(() => ceiling), "#e9e7e0"), ...bands.toReversed().map((band) => area(band.high, band.component.colour))];
  const y = { range: [0, ceiling], format: "percent", grid: false };
  const over = () => bandLabels(bands, riverGeometry(chart, ceiling));
  const rows = () => [[overviewNoun, "name", ...PATH_HEADS], ...overview.flatMap(({ id, name, path }) => pathRows(path, observed).map((row) => [id, name, ...row]))];
  plot(chart, `${data.measure}, by ${overviewNoun}`, (width) => ({ x: timeAxis(width, core[0], core.at(-1)), y, marks, over, clip: true }), rows);

  const omitted = sum(data.epochSizes) - sum(core.map((epoch) => data.epochSizes[epoch]));
  if (!isWhole) byId("river-notes").append(` These are the ${bands.length} most prominent of ${overview.length} ${overviewNoun}s.`);
  if (subjects.length < overview.length) byId("river-notes").append(" Grey includes filler, which is spread thinly over most documents.");
  if (REACH) byId("river-notes").append(` Shares are smoothed over ${2 * REACH + 1} epochs.`);
  if (omitted) byId("river-notes").append(` Epochs outside this range hold ${percent(omitted / sum(data.epochSizes))} of the ${data.item}.`);

  const under = (event) => {
    const [box, { xs, yAt, epochAt }] = [chart.getBoundingClientRect(), riverGeometry(chart, ceiling)];
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const band = xs[0] <= x && x <= xs.at(-1) && bands.find(({ low, high }) => yAt(high, x) <= y && y <= yAt(low, x));
    return { x, y, epoch: epochAt(x), component: band?.component };
  };
  chart.addEventListener("pointermove", (event) => {
    const { x, y, epoch, component } = under(event);
    if (component) placeTip(tip, x, y, html("b", {}, nameOf(component)), `${epochs[epoch]}: ${percent(component.path.mean[epoch])}`);
    else tip.hidden = true;
  });
  chart.addEventListener("pointerleave", () => (tip.hidden = true));
  chart.addEventListener("click", (event) => under(event).component && open(under(event).component));
}
