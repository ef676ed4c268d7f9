// The top of the page: all components through time, and those that were born or died.

const MAIN_COMPONENTS = 12;
const LISTED_EVENTS = 7;
const RIVER_MARGIN = { ...MARGIN, r: 22 };

/** The stacked bands from the bottom up, latest first, each with its `low` and `high` edge in every observed epoch. */
function stackBands() {
  let low = observed.map(() => 0);
  return byCentre.filter((component) => banded.has(component)).reverse().map((component) => {
    const band = { component, low, high: low.map((edge, i) => edge + component.path.mean[observed[i]]) };
    low = band.high;
    return band;
  });
}

function edgeAt(edge, time) {
  const next = observed.findIndex((epoch) => epoch >= time);
  if (next <= 0) return edge.at(next);
  const part = (time - observed[next - 1]) / (observed[next] - observed[next - 1]);
  return edge[next - 1] + part * (edge[next] - edge[next - 1]);
}

/** The roomiest place inside a band for a level label `span` epochs wide. */
function roomiest(band, span) {
  let best = { room: 0 };
  for (let step = 0; step <= 80; step++) {
    const start = observed[0] + (step / 80) * (observed.at(-1) - observed[0] - span);
    const times = [start, start + span, ...observed.filter((epoch) => start < epoch && epoch < start + span)];
    const floor = Math.max(...times.map((time) => edgeAt(band.low, time)));
    const room = Math.min(...times.map((time) => edgeAt(band.high, time))) - floor;
    if (room > best.room && start >= observed[0]) best = { room, time: start + span / 2, level: floor + room / 2 };
  }
  return best;
}

function bandLabels(bands, width, height) {
  const ruler = document.createElement("canvas").getContext("2d");
  return bands.flatMap((band) => {
    const parts = band.component.name.split(", ");
    for (const [length, size] of [[3, 14], [3, 12], [2, 12], [2, 11], [1, 11]]) {
      const text = shortened(parts.slice(0, length).join(", "), 40);
      ruler.font = `600 ${size}px ${FONT}`;
      const { room, time, level } = roomiest(band, ((ruler.measureText(text).width + 8) / width) * lastEpoch);
      if (room * height < 0.8 * size) continue;
      const [left, top] = [RIVER_MARGIN.l + (time / lastEpoch) * width, RIVER_MARGIN.t + (1 - level) * height];
      return html("bdi", { class: "label", "aria-hidden": true, style: `left: ${left}px; top: ${top}px; font-size: ${size}px` }, text);
    }
    return [];
  });
}

function drawRiver(open) {
  const bands = stackBands();
  const [chart, labels, tip] = [html("div", { class: "chart" }), html("div"), html("div", { class: "tip", hidden: "" })];
  byId("river").append(chart, labels, tip);
  const inner = () => [chart.clientWidth - RIVER_MARGIN.l - RIVER_MARGIN.r, chart.clientHeight - RIVER_MARGIN.t - RIVER_MARGIN.b];
  // Each band is filled down to zero and painted over by the next, so smoothing leaves no gaps.
  const area = (y, fillcolor) => ({
    x: observed, y, fillcolor, fill: "tozeroy", mode: "lines",
    line: { color: "rgba(255,255,255,0.75)", width: 0.6, shape: "spline", smoothing: 0.7 },
  });
  const traces = [area(observed.map(() => 1), "#e9e7e0"), ...bands.toReversed().map((band) => area(band.high, band.component.colour))];
  plot(chart, `The shares of the ${noun}s through time`, (width) => {
    labels.replaceChildren(...bandLabels(bands, ...inner()));
    const yaxis = { range: [0, 1], tickformat: ".0%", dtick: 0.25, showgrid: false };
    return { traces, layout: { margin: RIVER_MARGIN, xaxis: timeAxis(width), yaxis } };
  }, false);

  const under = (event) => {
    const [box, [width, height]] = [chart.getBoundingClientRect(), inner()];
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    const [time, level] = [((x - RIVER_MARGIN.l) / width) * lastEpoch, 1 - (y - RIVER_MARGIN.t) / height];
    const isInside = time >= 0 && time <= lastEpoch && level >= 0;
    const epoch = sortedBy(observed, (position) => Math.abs(position - time))[0];
    return { x, y, epoch, component: isInside && bands.find((band) => level <= edgeAt(band.high, time))?.component };
  };
  chart.addEventListener("pointermove", (event) => {
    const { x, y, epoch, component } = under(event);
    tip.hidden = !component;
    if (!component) return;
    tip.replaceChildren(html("b", {}, nameOf(component)), `${epochs[epoch]}: ${percent(component.path.mean[epoch])}`);
    tip.style.left = `${Math.max(0, Math.min(x + 14, chart.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${y + 16}px`;
  });
  chart.addEventListener("pointerleave", () => (tip.hidden = true));
  chart.addEventListener("click", (event) => under(event).component && open(under(event).component));
}

function drawVolume() {
  const most = Math.max(...data.epochSizes);
  const bars = {
    type: "bar", x: [...epochs.keys()], y: data.epochSizes, marker: { color: "#c4c1b8" }, textposition: "none", hoverinfo: "text",
    text: epochs.map((name, epoch) => `${name}: ${data.epochSizes[epoch].toLocaleString("en")} ${data.item}`),
  };
  plot(byId("volume"), `How many ${data.item} each epoch has`, () => ({
    traces: [bars],
    layout: {
      margin: { ...RIVER_MARGIN, t: 10, b: 8 }, bargap: 0.35, hovermode: "closest", hoverdistance: -1,
      xaxis: { range: [0, lastEpoch], showticklabels: false, ticks: "" },
      yaxis: { range: [0, most], tickvals: [most], tickformat: most < 1e4 ? ",d" : ".2s", showgrid: false },
    },
  }));
}

function listEvents(node, event, chosen, open, otherwise) {
  const largest = new Set(sortedBy(chosen, (component) => -component.share).slice(0, LISTED_EVENTS));
  const ordered = sortedBy(chosen, (component) => component[event][0]);
  const rows = ordered.map((component) => {
    const when = html("span", {}, html("b", {}, epochs[component[event][0]]), html("small", {}, eventRange(component, event)));
    return html("li", {}, html("button", { class: "event", onclick: () => open(component) }, when, nameOf(component), sparkline(component)));
  });
  const more = revealer(rows.filter((_, i) => !largest.has(ordered[i])), `Show all ${chosen.length}`);
  fill(node, {}, [html("ol", {}, rows), more, !rows.length && html("p", { class: "caption" }, otherwise)]);
}

function drawOverview(open) {
  const main = byProminence.slice(0, MAIN_COMPONENTS);
  const button = (component, ...parts) => html("button", { style: tinted(component), onclick: () => open(component) }, ...parts);
  if (observed.length > 1) {
    drawRiver(open);
    const chips = sortedBy(main, (component) => component.centre);
    byId("main-components").append(...chips.map((component) => button(component, html("span", { class: "dot" }), nameOf(component))));
  } else {
    const rows = main.map((component) => button(component, nameOf(component), sparkline(component), percent(component.share)));
    byId("river").append(html("div", { class: "ranking" }, rows));
  }
  if (!hasTime) return;
  drawVolume();
  const born = components.filter((component) => component.birth[0] > 0);
  const died = components.filter((component) => component.death[0] < lastEpoch);
  listEvents(byId("born"), "birth", born, open, `Every ${noun} is there from the first epoch.`);
  listEvents(byId("died"), "death", died, open, `Every ${noun} is still alive in the last epoch.`);
}
