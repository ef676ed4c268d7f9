// A mixture's densities, and where each cluster lies.

const { columns, others, snapshots } = data;
const ELLIPSE_RADIUS = Math.sqrt(-2 * Math.log(0.1)); // holds 90% of a Gaussian in two dimensions
const INK = "hsl(204, 63%, 33%)";
const MOST_FOUND = 200; // members or moves in a table
const FAINT = 0.01; // a cluster with less of an epoch is not outlined

const written = (value, { places }) => (value === null ? "–" : Number(value.toFixed(Math.max(0, Math.min(places, 99)))).toString());
const captioned = (node, ...caption) => {
  const chart = html("div", { class: "chart" });
  node.append(html("figure", {}, html("figcaption", { class: "name" }, caption), chart));
  return chart;
};
const columnName = (column) => html("bdi", {}, shortened(column.name, 60));
const inEpoch = ({ epoch }) => (hasTime ? ` in ${epochs[epoch]}` : "");
const rangeOf = ({ grid }) => [grid[0], grid.at(-1)];

/** The clusters that matter in an epoch, with their mean along each column. */
const clustersIn = (epoch) =>
  components.filter((cluster) => cluster.path.mean[epoch] >= FAINT && cluster.columns[0].mean[epoch] !== null);

function plotDensity(chart, position, snapshot) {
  const [{ grid }, { mean, lower, upper, histogram }] = [columns[position], snapshot.densities[position]];
  const width = (grid.at(-1) - grid[0]) / histogram.length;
  const parts = clustersIn(snapshot.epoch).map((cluster) => {
    const [centre, variance] = [cluster.columns[position].mean[snapshot.epoch], cluster.covariance[position][position]];
    const x = Array.from({ length: 41 }, (_, i) => centre + (i / 20 - 1) * 3.5 * Math.sqrt(variance));
    const peak = cluster.path.mean[snapshot.epoch] / Math.sqrt(2 * Math.PI * variance);
    const y = x.map((at) => peak * Math.exp(-((at - centre) ** 2) / (2 * variance)));
    return { shape: "line", x, y, style: { stroke: cluster.deep, "stroke-width": 1.2, "stroke-dasharray": 3 } };
  });
  const marks = [
    { shape: "bars", x: histogram.map((_, bin) => grid[0] + (bin + 0.5) * width), y: histogram, width: 0.92 * width, style: { fill: RULE } },
    bandMark(grid, lower, upper, INK, 0.16),
    ...parts,
    { shape: "line", x: grid, y: mean, style: { stroke: INK, "stroke-width": 2.2 } },
  ];
  // One scale for all epochs, so that moving through them shows change, unless it would cut something off.
  const top = Math.max(...snapshots.flatMap(({ densities }) => densities[position].upper), ...marks.flatMap((mark) => mark.y));
  const axes = { x: { range: rangeOf(columns[position]), title: columns[position].name }, y: { range: [0, 1.05 * top], title: "Density" } };
  const note = "Bars are a histogram of the rows. The line is the model's best estimate of their density, and the shading its 90% interval. Dotted lines are clusters.";
  const rows = () => [[columns[position].name, "mean", "lower", "upper"], ...grid.map((at, i) => [at, mean[i], lower[i], upper[i]])];
  const tips = grid.map((at, i) => ({ x: at, y: mean[i], text: `Density at ${written(at, columns[position])}: ${mean[i]} (${lower[i]} to ${upper[i]})` }));
  plot(chart, `Density of ${columns[position].name}${inEpoch(snapshot)}`, note, () => ({ ...axes, marks, tips, clip: true }), rows);
}

function ellipse(cluster, epoch, across, up) {
  const { covariance } = cluster;
  const [x, y] = [across, up].map((position) => cluster.columns[position].mean[epoch]);
  const wide = Math.sqrt(covariance[across][across]);
  const lean = covariance[across][up] / wide;
  const tall = Math.sqrt(Math.max(0, covariance[up][up] - lean ** 2));
  const angles = Array.from({ length: 61 }, (_, i) => (i * Math.PI) / 30);
  return {
    x: angles.map((angle) => x + ELLIPSE_RADIUS * wide * Math.cos(angle)),
    y: angles.map((angle) => y + ELLIPSE_RADIUS * (lean * Math.cos(angle) + tall * Math.sin(angle))),
    shape: "polygon", style: { stroke: cluster.deep, "stroke-width": 1.5, fill: faded(cluster.colour, 0.3) },
  };
}

function plotPlane(chart, snapshot, across, up) {
  const [x, y, shown] = [snapshot.points[across], snapshot.points[up], clustersIn(snapshot.epoch)];
  const known = sortedBy([...x.keys()].filter((row) => x[row] !== null && y[row] !== null), (row) => x[row]);
  const dots = [...new Set(snapshot.labels)].map((id) => {
    const own = known.filter((row) => snapshot.labels[row] === id);
    return { shape: "dots", x: own.map((row) => x[row]), y: own.map((row) => y[row]), style: { fill: byNumber.get(String(id))?.deep ?? "#777" } };
  });
  const marks = [...shown.map((cluster) => ellipse(cluster, snapshot.epoch, across, up)), ...dots];
  const tips = known.map((row) => ({ x: x[row], y: y[row], text: `${snapshot.names[row]}: cluster ${snapshot.labels[row]}${doubtOf(byNumber.get(String(snapshot.labels[row])))}` }));
  const over = (right, high) => shown.map((cluster) => {
    const [at, height] = [across, up].map((position) => cluster.columns[position].mean[snapshot.epoch]);
    return svg("text", { x: right(at), y: high(height) + 5, "text-anchor": "middle", "font-size": 14, "font-weight": 700, stroke: "#fff", "stroke-width": 3, "paint-order": "stroke" }, `${cluster.id}${isUnstable(cluster) ? "?" : ""}`);
  });
  const axes = { x: { range: rangeOf(columns[across]), grid: true, title: columns[across].name }, y: { range: rangeOf(columns[up]), title: columns[up].name } };
  const rows = () => [["id", "cluster", columns[across].name, columns[up].name], ...known.map((row) => [snapshot.names[row], snapshot.labels[row], x[row], y[row]])];
  const note = `Dots are rows${x.length < data.epochSizes[snapshot.epoch] ? ", or a sample of them" : ""}. An outline holds 90% of a cluster, and is drawn for those with ${100 * FAINT}% of the rows or more.`
    + (shown.some(isUnstable) ? " A number with “?” is unstable: another fit may not find it." : "");
  plot(chart, `Rows and clusters${inEpoch(snapshot)}`, note, () => ({ ...axes, marks, tips, over, clip: true }), rows);
}

function plotCount(chart) {
  const { values, probabilities } = data.counts;
  const note = `Each of the model's plausible groupings has its own number of clusters, some of them tiny and passing. This page lists the ${components.length} that they agree on.`;
  plot(chart, "How many clusters hold rows", note, () => ({
    x: { range: [values[0] - 1.5, values.at(-1) + 1.5], format: "whole", title: "Clusters" },
    y: { range: [0, 1.05 * Math.max(...probabilities)], format: "percent", title: "Probability" },
    marks: [{ shape: "bars", x: values, y: probabilities, width: 0.8, style: { fill: faded(INK, 0.6) } }],
    tips: values.map((value, i) => ({ x: value, y: probabilities[i], text: `${counted(value, "cluster")}: ${percent(probabilities[i])}` })),
  }), () => [["clusters", "probability"], ...values.map((value, i) => [value, probabilities[i]])]);
}

function startDensities() {
  const [controls, node] = ["density-controls", "density-charts"].map(byId);
  const slider = html("input", { type: "range", min: 0, max: snapshots.length - 1, value: snapshots.length - 1, "aria-label": "Epoch" });
  const when = html("b");
  const pickers = ["Across", "Up"].map((name, chosen) =>
    html("select", { "aria-label": name }, columns.map((column, i) => html("option", i === chosen ? { selected: "" } : {}, shortened(column.name, 30)))));
  if (snapshots.length > 1 && columns.length) controls.append(when, slider);
  if (columns.length > 2) controls.append(...pickers);
  if (data.allColumns > columns.length) controls.before(html("p", { class: "caption" }, `These are the first ${columns.length} of ${data.allColumns} real columns.`));

  // All frames come first, so that each chart is drawn at its final width.
  const charts = columns.slice(0, 2).map(() => captioned(node));
  const plane = columns.length > 1 && captioned(node);
  const count = captioned(node, "How many clusters hold rows");
  const draw = () => {
    const at = snapshots.findIndex(({ epoch }) => epochs[epoch] === view.epoch);
    const snapshot = snapshots[(slider.value = at < 0 ? snapshots.length - 1 : at)];
    [view.across, view.up].forEach((name, i) => {
      const position = columns.findIndex((column) => column.name === name);
      pickers[i].selectedIndex = position < 0 ? i : position;
    });
    const chosen = pickers.map((picker) => picker.selectedIndex);
    when.textContent = slider.ariaValueText = epochs[snapshot.epoch];
    charts.forEach((chart, i) => {
      chart.previousSibling.replaceChildren("Density of ", columnName(columns[chosen[i]]));
      plotDensity(chart, chosen[i], snapshot);
    });
    if (!plane) return;
    plane.previousSibling.replaceChildren(columnName(columns[chosen[1]]), " against ", columnName(columns[chosen[0]]));
    plotPlane(plane, snapshot, ...chosen);
  };
  controls.addEventListener("input", () => {
    const [across, up] = pickers.map((picker) => (columns.length > 2 ? columns[picker.selectedIndex].name : ""));
    go({ epoch: epochs[snapshots[slider.value].epoch], across, up, at: "density" }, { replace: view.at === "density" });
  });
  watch(["epoch", "across", "up"], draw);
  plotCount(count);
}

/** Runs of epochs, such as "1955 to 1970, 1990". A run passes over epochs without data. */
function spans(own) {
  const places = sortedBy(new Set(own.map((epoch) => placeAmongObserved.get(epoch))), (place) => place);
  const [starts, ends] = [places.filter((place, i) => places[i - 1] !== place - 1), places.filter((place, i) => places[i + 1] !== place + 1)];
  return starts.map((start, i) => epochs[observed[start]] + (ends[i] > start ? ` to ${epochs[observed[ends[i]]]}` : "")).join(", ");
}
const placeAmongObserved = new Map(observed.map((epoch, place) => [epoch, place]));
const isNamed = (query) => ([name]) => folded(name).includes(folded(query));
/** The rows whose name has the query. If some are called just that, they come first. */
const named = (rows = [], query) => sortedBy(rows.filter(isNamed(query)), ([name]) => folded(name) !== folded(query));
const clusterLink = (id) => {
  const cluster = byNumber.get(String(id));
  return [linkTo(cluster, [`${id}: `, nameOf(cluster)]), " ", badges(cluster)];
};

/** A row for each name among these rows of a cluster, with its epochs and the range of its probabilities. */
function memberRows(rows) {
  const byName = new Map();
  for (const row of rows) byName.get(row[0])?.push(row) ?? byName.set(row[0], [row]);
  return sortedBy(byName, ([, own]) => -own.length).map(([name, own]) => {
    const chances = sortedBy(own.map((row) => row[2]), (chance) => chance);
    return [html("bdi", {}, shortened(name, 60)), ...(hasTime ? [spans(own.map(([, epoch]) => epoch))] : []), [...new Set([chances[0], chances.at(-1)].map(percent))].join(" to ")];
  });
}
const MEMBER_HEADS = ["Member", ...(hasTime ? ["When"] : []), "Probability"];

function memberTable(cluster) {
  const chosen = inPeriod(cluster.members, ([, epoch]) => epoch);
  const saved = () => [["id", "epoch", "probability"], ...chosen.map(([name, epoch, probability]) => [name, epochs[epoch], probability])];
  const notes = [
    `${counted(chosen.length, "row")}${hasPeriod() ? " in this period" : ""}, the longest and surest members first. The probability is that of belonging to this cluster.`,
    cluster.members.length < cluster.rows && ` This page holds ${cluster.members.length.toLocaleString("en")} of its ${counted(cluster.rows, "row")}: the surest of each epoch.`,
  ];
  return html("div", { class: "members" }, html("h4", {}, "Members"), html("p", { class: "caption" }, notes), chosen.length > 0 && table(`Members of ${titleOf(cluster)}`, MEMBER_HEADS, memberRows(chosen), saved, 12));
}

/** The searched members' rows in every cluster, so that one table has the whole history of each. */
function foundTable(query) {
  const found = named(components.flatMap(({ id, members = [] }) => sortedBy(members.filter(isNamed(query)), ([, epoch]) => epoch).map((row) => [...row, id])), query);
  const stays = new Map(found.map(([name]) => [name, new Map()]));
  for (const row of sortedBy(found, ([, epoch]) => epoch)) stays.get(row[0]).get(row[3])?.push(row) ?? stays.get(row[0]).set(row[3], [row]);
  const rows = [...stays.values()].slice(0, MOST_FOUND).flatMap((own) => [...own].map(([id, stay]) => [...memberRows(stay)[0], clusterLink(id)]));
  const saved = () => [["id", "epoch", "probability", "cluster"], ...found.map(([name, epoch, ...rest]) => [name, epochs[epoch], ...rest])];
  return found.length > 0 && html("div", { class: "members sought" }, html("h4", {}, `Members with “${query}”, in all clusters`),
    stays.size > MOST_FOUND && html("p", { class: "caption" }, `These are the first ${MOST_FOUND} of ${counted(stays.size, "member")}. The CSV has all.`),
    table("Found members", [...MEMBER_HEADS, "Cluster"], rows, saved, 12));
}

function moveTable(title, moves, otherwise) {
  const rows = moves.slice(0, MOST_FOUND).map(([name, epoch, from, to, probability]) => [html("bdi", {}, shortened(name, 60)), epochs[epoch], clusterLink(from), clusterLink(to), percent(probability)]);
  const saved = () => [["id", "epoch", "from_cluster", "to_cluster", "probability"], ...moves.map(([name, epoch, ...rest]) => [name, epochs[epoch], ...rest])];
  const notes = [
    `${counted(moves.length, "move")}, the surest first. A member moves when its row is in another cluster than its row before. The probability is that both rows are where they are listed.`,
    moves.length > MOST_FOUND && ` The table has ${MOST_FOUND} of them, and the CSV all.`,
    data.moves.length < data.allMoves && ` This page holds the surest ${data.moves.length.toLocaleString("en")} of the run's ${counted(data.allMoves, "move")}.`,
  ];
  return html("div", { class: "moves" }, html("p", { class: "caption" }, moves.length ? notes : otherwise), moves.length > 0 && table(title, ["Member", "When", "From", "To", "Probability"], rows, saved, 8));
}

function describeCluster(node, cluster, query) {
  const moves = data.moves && inPeriod(data.moves.filter(([, , ...ends]) => ends.slice(0, 2).includes(cluster.id)), ([, epoch]) => epoch);
  fill(node, {}, [
    query && foundTable(query), cluster.members && memberTable(cluster),
    moves && [html("h4", {}, "Who moved in or out"), moveTable(`Moves of ${titleOf(cluster)}`, moves, `Nobody moved in or out${hasPeriod() ? " in this period" : ""}.`)],
  ]);
  if (columns.length) {
    const rows = columns.map((column, i) => {
      const { centre, sd, lower, upper } = cluster.columns[i];
      return [columnName(column), written(centre, column), ...(hasTime ? [] : [`${written(lower[0], column)} to ${written(upper[0], column)}`]), written(sd, column)];
    });
    const saved = () => [["column", "centre", "sd"], ...columns.map(({ name }, i) => [name, cluster.columns[i].centre, cluster.columns[i].sd])];
    node.append(html("h4", {}, "Where it lies"), table(`Centre of ${titleOf(cluster)}`, ["Column", "Centre", ...(hasTime ? [] : ["90% interval of the mean"]), "SD"], rows, saved));
  }
  if (others.length) {
    const rows = others.map((other, i) => [columnName(other), other.isLevel ? percent(cluster.others[i]) : `${cluster.others[i]} on average`]);
    const saved = () => [["column", "mean"], ...others.map(({ name }, i) => [name, cluster.others[i]])];
    node.append(html("h4", {}, "Its counts and categories"), table(`Counts and categories of ${titleOf(cluster)}`, ["Column", "In this cluster"], rows, saved));
  }
  describeGroups(node, cluster);
  if (!hasTime || !columns.length) return;
  const multiples = html("div", { class: "multiples" });
  node.append(html("h4", {}, "How its mean moves"), multiples);
  const lived = [...epochs.keys()].filter((epoch) => cluster.life[0] <= epoch && epoch <= cluster.life[1] && cluster.columns[0].mean[epoch] !== null);
  columns.map((column) => captioned(multiples, columnName(column))).forEach((chart, i) => {
    const [path, { name }] = [cluster.columns[i], columns[i]];
    const parts = { y: { title: name }, marks: pathMarks(path, lived, cluster.deep), tips: pathTips(path, lived, (value) => written(value, columns[i])) };
    plot(chart, `Mean ${name} of ${titleOf(cluster)}${doubtOf(cluster)}`, "The line is the best estimate of its mean, and the shading the 90% interval.", (width) => ({ x: timeAxis(width), ...parts }), () => [PATH_HEADS, ...pathRows(path, lived)]);
  });
}

const model = {
  find(query) {
    const found = components.map((cluster) => [cluster, named(cluster.members, query)]).filter(([, rows]) => rows.length);
    return new Map(found.map(([cluster, rows]) => {
      const [names, exact] = [[...new Set(rows.map(([name]) => shortened(name, 30)))], rows.filter(([name]) => folded(name) === folded(query))];
      return [cluster, { score: 1e6 * exact.length + rows.length, note: `${counted(rows.length, "row")} of ${names.slice(0, 3).join("; ")}${names.length > 3 ? " and others" : ""}` }];
    }));
  },
  label: (cluster, words) => (words > 2 ? cluster.name : titleOf(cluster)),
  subtitle: () => null,
  describe: describeCluster,
  start() {
    startDensities();
    byId("moves")?.append(moveTable("Who moved", data.moves, "Nobody moved to another cluster."));
    const isPartial = components.some(({ members, rows }) => members?.length < rows);
    if (isPartial) byId("list").before(html("p", { class: "caption" }, "This page holds only some of the members, so a search may miss one. ", html("code", {}, "dnrm clusters STORE --members"), " lists all."));
  },
};
