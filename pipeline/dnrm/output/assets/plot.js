// Charts as SVG. A chart is two axes and a list of marks, all in the data's own units:
//   x, y     { range, ticks, format, grid, title }, of which all may be left out; a tick is { at, label }
//   marks    { shape, x, y, style }: a key of SHAPES, the points, and SVG attributes
//   tips     { x, y, text, pick }, of which the one nearest to the pointer shows; a click calls its `pick`
//   over     (across, up) gives further SVG nodes, from the two scales
//   margin   in pixels; with `clip`, nothing is drawn in it

const RULE = "#e3e0d8";
const LETTERS = { fill: "#5a616b", "font-size": 12 };
const MARGIN = { l: 46, r: 22, t: 8, b: 28 };
const LETTER_WIDTH = 7; // of a tick's label

const fixed = (pixels) => Number(pixels.toFixed(2));
const pairs = (x, y) => x.map((value, i) => `${fixed(value)},${fixed(y[i])}`);

/** A smooth path through the points (Catmull–Rom), without its first move. */
function curveThrough(x, y) {
  const pull = (values, i) => (values[Math.min(i + 1, values.length - 1)] - values[Math.max(i - 1, 0)]) / 8;
  const controls = (values, i) => [values[i] + pull(values, i), values[i + 1] - pull(values, i + 1), values[i + 1]];
  return x.slice(1).map((_, i) => `C${pairs(controls(x, i), controls(y, i)).join(" ")}`).join("");
}

// Each takes a mark's points in pixels, the pixel of y = 0, and its `width` in pixels.
const SHAPES = {
  line: (x, y) => svg("polyline", { points: pairs(x, y).join(" "), fill: "none", "stroke-linejoin": "round" }),
  polygon: (x, y) => svg("polygon", { points: pairs(x, y).join(" ") }),
  area: (x, y, zero) => svg("path", { d: `M${x[0]},${zero}V${y[0]}${curveThrough(x, y)}V${zero}Z` }),
  bars: (x, y, zero, width) => svg("path", { d: x.map((at, i) => `M${fixed(at - width / 2)},${zero}V${fixed(y[i])}h${width}V${zero}Z`).join("") }),
  dots: (x, y) => svg("g", {}, x.map((at, i) => svg("circle", { cx: fixed(at), cy: fixed(y[i]), r: 2.25 }))),
};

/** The range of some values with a little room on both sides. */
function rangeAround(values) {
  const [low, high] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
  const room = 0.05 * (high - low || Math.abs(high) || 1);
  return values.length ? [low - room, high + room] : [0, 1];
}

/** At most about `most` ticks on round numbers. `format` is "percent", "whole" or nothing. */
function roundTicks([low, high], most, format) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const round = power * [1, 2, 5, 10].find((times) => (high - low) / (power * times) <= most + 1e-9);
  const step = format === "whole" ? Math.max(1, round) : round;
  const [first, last, size] = [Math.ceil(low / step - 1e-9), Math.floor(high / step + 1e-9), Math.max(-low, high)];
  const { format: write } = new Intl.NumberFormat("en", {
    style: format === "percent" ? "percent" : "decimal",
    notation: format !== "percent" && (size < 1e-3 || size >= 1e7) ? "scientific" : "standard",
    useGrouping: "min2",
    maximumSignificantDigits: 14,
  });
  return Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step + 0).map((at) => ({ at, label: at || format ? write(at) : "0" }));
}

function scale([low, high], from, to) {
  return (value) => from + ((to - from) * (value - low)) / (high - low || 1);
}

function drawChart(node, { x = {}, y = {}, marks, tips = [], margin = MARGIN, clip = false, over = () => [] }) {
  const [width, height] = [node.clientWidth, node.clientHeight];
  const [xRange, yRange] = [x.range ?? rangeAround(marks.flatMap((mark) => mark.x)), y.range ?? rangeAround(marks.flatMap((mark) => mark.y))];
  const yTicks = y.ticks ?? roundTicks(yRange, 6, y.format);
  const left = Math.max(margin.l, ...yTicks.map(({ label }) => 8 + LETTER_WIDTH * label.length)) + (y.title ? 16 : 0);
  const [right, top, bottom] = [Math.max(left + 1, width - margin.r), margin.t, Math.max(margin.t + 1, height - margin.b - (x.title ? 18 : 0))];
  const xTicks = x.ticks ?? roundTicks(xRange, Math.max(5, (right - left) / 70), x.format);
  const [across, up] = [scale(xRange, left, right), scale(yRange, bottom, top)];

  const rule = (x1, y1, x2, y2) => svg("line", { x1, y1, x2, y2, stroke: RULE });
  const title = (text, room, transform) =>
    svg("text", { class: "title", ...LETTERS, "text-anchor": "middle", transform }, shortened(text, Math.max(8, Math.floor(room / 6.2))));
  const axes = [
    ...yTicks.flatMap(({ at, label }) => [
      y.grid !== false && rule(left, up(at), right, up(at)),
      svg("text", { class: "y", ...LETTERS, "text-anchor": "end", "dominant-baseline": "central", x: left - 6, y: up(at) }, label),
    ]),
    ...xTicks.flatMap(({ at, label }) => [
      rule(across(at), x.grid ? top : bottom, across(at), bottom + 4),
      svg("text", { class: "x", ...LETTERS, "text-anchor": "middle", x: across(at), y: bottom + 19 }, label),
    ]),
    rule(left, bottom, right, bottom),
    x.title && title(x.title, right - left, `translate(${(left + right) / 2}, ${height - 6})`),
    y.title && title(y.title, bottom - top, `translate(11, ${(top + bottom) / 2}) rotate(-90)`),
  ];
  const shapes = marks.map((mark) => {
    const pixels = fixed(((mark.width ?? 0) * (right - left)) / (xRange[1] - xRange[0] || 1));
    return fill(SHAPES[mark.shape](mark.x.map(across), mark.y.map(up), up(0), pixels), mark.style, []);
  });
  const frame = { x: left, y: top, width: right - left, height: bottom - top };
  const drawing = svg("svg", { width, height }, axes, clip ? svg("svg", { ...frame, viewBox: Object.values(frame).join(" ") }, shapes) : shapes, over(across, up));
  node.replaceChildren(drawing);
  if (tips.length) addTips(node, drawing, tips.map((tip) => ({ ...tip, x: across(tip.x), y: up(tip.y) })));
}

/** Put a tip just below a pixel of the node that holds it, and inside its width. */
function placeTip(tip, x, y, ...content) {
  tip.hidden = false;
  tip.replaceChildren(...content);
  tip.style.left = `${Math.max(0, Math.min(x + 14, tip.parentNode.clientWidth - tip.offsetWidth))}px`;
  tip.style.top = `${y + 16}px`;
}

/** A finger cannot hover, so its first tap on a place only calls `point(event)`, which shows the value there and gives
 *  that place's `key` and `pick`. A second tap picks, as a click does. */
function followPointer(node, tip, point, hide) {
  let [isTouch, tapped] = [false, undefined];
  const onclick = (event) => {
    const { key, pick } = point(event) ?? {};
    const isFirst = isTouch && key !== tapped;
    tapped = isFirst ? key : undefined;
    if (!isFirst) pick?.();
    else if (pick) tip.append(html("i", {}, "Tap again to read more"));
  };
  fill(node, {
    onclick, onpointermove: point,
    onpointerdown: ({ pointerType }) => (isTouch = pointerType === "touch"),
    onpointerleave: ({ pointerType }) => pointerType === "touch" || hide(),
  }, []);
}

function addTips(node, drawing, tips) {
  const tip = html("div", { class: "tip", hidden: "" });
  const ring = svg("circle", { class: "ring", r: 4, hidden: "" });
  node.append(tip);
  drawing.append(ring);
  let current = -1;
  const showTip = (position) => {
    const { x, y, text } = tips[(current = position)];
    fill(ring, { cx: x, cy: y }, []).removeAttribute("hidden");
    placeTip(tip, x, y, text);
    return text;
  };
  const isPath = tips.every((each, i) => !i || each.x > tips[i - 1].x);
  const follow = (event) => {
    const box = drawing.getBoundingClientRect();
    const distances = tips.map(({ x, y }) => Math.hypot(x + box.left - event.clientX, isPath ? 0 : y + box.top - event.clientY));
    showTip(distances.reduce((best, distance, i) => (distance < distances[best] ? i : best), 0));
    return { key: current, pick: tips[current].pick };
  };
  const hide = () => [tip, ring].forEach((each) => each.setAttribute("hidden", ""));
  followPointer(drawing, tip, follow, hide);
  const onkeydown = (event) => {
    const next = { ArrowRight: current + 1, ArrowLeft: current - 1, Home: 0, End: tips.length - 1 }[event.key];
    if (event.key === "Enter") tips[current]?.pick?.();
    if (next === undefined) return;
    event.preventDefault();
    announce(showTip(Math.max(0, Math.min(next, tips.length - 1))));
  };
  Object.assign(node, { tabIndex: 0, onkeydown, onblur: hide });
}

/**
 * Draw a chart, and again whenever its width changes. `build(width)` gives its axes and marks, and `rows()` its data.
 * The `note` says what its marks are, on the page and in a saved picture.
 */
function plot(node, description, note, build, rows) {
  Object.assign(node, { note }).classList.add("plot");
  if (node.nextElementSibling?.matches(".note")) node.nextElementSibling.remove();
  node.after(html("div", { class: "note" }, saveButtons(description, rows, node), html("p", { class: "caption" }, note)));
  fill(node, { role: "img", "aria-label": description }, []).redraw = () => {
    node.drawnWidth = node.clientWidth;
    drawChart(node, build(node.clientWidth));
  };
  node.redraw();
}

function redrawResized() {
  for (const node of document.querySelectorAll(".plot")) {
    if (node.clientWidth !== node.drawnWidth) node.redraw();
  }
}
