// The stacked shares at the top of the page.

const FONT = getComputedStyle(document.body).fontFamily;
const STEEPEST_LABEL = 0.6;
const knots = data.river.epochs; // at which each component has its `river`

/** The bands from the bottom up, latest first, each with its `low` and `high` edge at the knots. */
function stackBands() {
  let low = knots.map(() => 0);
  return byCentre.filter((component) => banded.has(component)).reverse().map((component) => {
    const band = { component, low, high: component.river.map((share, i) => low[i] + share) };
    low = band.high;
    return band;
  });
}

/** Where the bands lie in a chart of this size, in pixels from its top left corner. */
function riverGeometry(chart, ceiling) {
  const [width, height] = [chart.clientWidth - MARGIN.l - MARGIN.r, chart.clientHeight - MARGIN.t - MARGIN.b];
  const xs = knots.map((epoch) => MARGIN.l + (width * (epoch - knots[0])) / (knots.at(-1) - knots[0]));
  const yAt = (edge, x) => {
    const found = xs.findIndex((knot) => knot >= x);
    const next = found < 0 ? xs.length - 1 : Math.max(found, 1);
    const level = edge[next - 1] + ((edge[next] - edge[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1]);
    return MARGIN.t + height * (1 - level / ceiling);
  };
  const epochAt = (x) => knots[xs.reduce((best, knot, i) => (Math.abs(knot - x) < Math.abs(xs[best] - x) ? i : best), 0)];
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

/** A name in a nearly empty epoch, or where its band is narrow, would point to the wrong time. */
function homesOf({ river }) {
  const shares = river.map((share, i) => (data.isThin[knots[i]] ? 0 : share));
  const least = 0.5 * Math.max(...shares);
  return knots.filter((_, i) => shares[i] >= least);
}

function bandLabels(bands, geometry) {
  const ruler = document.createElement("canvas").getContext("2d");
  const placed = [];
  const collide = (a, b) => {
    const ends = [Math.max(a.x - a.span / 2, b.x - b.span / 2), Math.min(a.x + a.span / 2, b.x + b.span / 2)];
    return ends[0] < ends[1] && ends.some((x) => Math.abs(a.y + a.tilt * (x - a.x) - b.y - b.tilt * (x - b.x)) < 14);
  };
  return sortedBy(bands, (band) => -band.component.prominence).flatMap((band) => {
    const homes = homesOf(band.component);
    for (const [words, size, room] of [[3, 14, 17], [3, 12, 12], [2, 12, 11], [2, 11, 9], [1, 11, 8]]) {
      const text = shortened(model.label(band.component, words), 40) + (isUnstable(band.component) ? " ?" : "");
      ruler.font = `600 ${size}px ${FONT}`;
      const isHome = ({ x, span }) => [-0.4, 0, 0.4].some((part) => homes.includes(geometry.epochAt(x + part * span)));
      const fits = (place) => place.room >= room && isHome(place) && !placed.some((other) => collide(place, other));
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
  const area = (y, fill) => ({ shape: "area", x: knots, y, style: { fill, stroke: "rgba(255,255,255,0.75)", "stroke-width": 0.6 } });
  const fills = ({ component }) => (isUnstable(component) ? [component.colour, "url(#hatch)"] : [component.colour]);
  const marks = [area(knots.map(() => ceiling), "#e9e7e0"), ...bands.toReversed().flatMap((band) => fills(band).map((fill) => area(band.high, fill)))];
  const y = { range: [0, ceiling], format: "percent", grid: false };
  const hatch = svg("pattern", { id: "hatch", width: 6, height: 6, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" }, svg("rect", { width: 2, height: 6, fill: "#fff", opacity: 0.55 }));
  const over = () => [hatch, bandLabels(bands, riverGeometry(chart, ceiling))];
  const note = [
    `Each band is a ${overviewNoun}, as thick as its ${data.measure.toLowerCase()} in that epoch. Its uncertainty is not drawn here.`,
    bands.some(({ component }) => isUnstable(component)) && "A hatched one, or a name with “?”, is unstable: another fit may not find it.",
    !isWhole && `These are the ${bands.length} most prominent of ${overview.length} ${overviewNoun}s.`,
    bands.at(-1)?.high.some((edge) => edge < 0.995 * ceiling) && `Grey is the rest${subjects.length < overview.length ? ", with filler: words spread thinly over most documents" : ""}.`,
    data.river.span > 1 && `Shares are smoothed over ${data.river.span} epochs.`,
    data.river.omitted > 0 && `Epochs outside this range hold ${percent(data.river.omitted)} of the ${data.item}.`,
  ];
  const rows = () => [[overviewNoun, "name", "stable", ...PATH_HEADS], ...overview.flatMap(({ id, name, stable, path }) => pathRows(path, observed).map((row) => [id, name, stable, ...row]))];
  plot(chart, `${data.measure}, by ${overviewNoun}`, note.filter(Boolean).join(" "), (width) => ({ x: timeAxis(width, knots[0], knots.at(-1)), y, marks, over, clip: true }), rows);

  const under = (event) => {
    const [box, { xs, yAt, epochAt }] = [chart.getBoundingClientRect(), riverGeometry(chart, ceiling)];
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const band = xs[0] <= x && x <= xs.at(-1) && bands.find(({ low, high }) => yAt(high, x) <= y && y <= yAt(low, x));
    return { x, y, epoch: epochAt(x), component: band?.component };
  };
  const hide = () => void (tip.hidden = true);
  followPointer(chart, tip, (event) => {
    const { x, y, epoch, component } = under(event);
    if (!component) return hide();
    placeTip(tip, x, y, html("b", {}, nameOf(component), doubtOf(component)), `${epochs[epoch]}: ${percent(component.path.mean[epoch])}`);
    return { key: `${component.id} ${epoch}`, pick: () => open(component) };
  }, hide);
}
