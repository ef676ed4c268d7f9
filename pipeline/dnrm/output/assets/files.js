// Taking charts and tables away as files. Nothing leaves the browser.

function save(title, extension, blob) {
  const name = title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "");
  const link = html("a", { href: URL.createObjectURL(blob), download: `${[...name].slice(0, 60).join("")}.${extension}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/** As in dnrm's exports: a byte-order mark for Excel, and an apostrophe before text that would run as a formula. */
function csv(rows) {
  const quoted = (text) => `"${text.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
  const cell = (value) => (typeof value === "string" ? quoted(value) : String(value ?? ""));
  return new Blob(["\ufeff", ...rows.map((row) => `${row.map(cell).join(",")}\r\n`)], { type: "text/csv" });
}

/** A chart that stands alone: with its title, its legend, its note and its styles. */
function standalone(node, title) {
  const [drawing, legend] = [node.querySelector("svg").cloneNode(true), node.legend ?? []];
  drawing.querySelector(".ring")?.remove();
  const [width, top] = [node.clientWidth + 24, 38 + 18 * legend.length];
  const lines = node.note.match(new RegExp(`\\S.{0,${Math.max(20, Math.floor((width - 24) / 6))}}(?= |$)|\\S+`, "g"));
  const height = node.clientHeight + top + 14 + 15 * lines.length;
  const keys = legend.flatMap(({ name, colour }, i) => [
    svg("rect", { x: 12, y: 32 + 18 * i, width: 10, height: 10, fill: colour }),
    svg("text", { x: 28, y: 41 + 18 * i, "font-size": 12 }, name),
  ]);
  const whole = svg(
    "svg", { width, height, viewBox: `0 0 ${width} ${height}`, "font-family": "Helvetica, Arial, sans-serif" },
    svg("rect", { width, height, fill: "#fff" }),
    svg("text", { x: 12, y: 22, "font-size": 14, "font-weight": 600 }, shortened(title, Math.floor(width / 7.5))),
    keys, fill(drawing, { x: 12, y: top, overflow: "visible" }, []),
    lines.map((line, i) => svg("text", { x: 12, y: top + node.clientHeight + 16 + 15 * i, "font-size": 11, fill: LETTERS.fill }, `${line} `)),
  );
  // XML has no way to write control characters.
  return new XMLSerializer().serializeToString(whole).replace(/[\0-\x08\v\f\x0e-\x1f\ufffe\uffff]/g, "\ufffd").toWellFormed();
}

async function picture(text) {
  const image = Object.assign(new Image(), { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
  await image.decode();
  const canvas = html("canvas", { width: 3 * image.width, height: 3 * image.height });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  return new Promise((done) => canvas.toBlob(done));
}

/** Buttons that save `rows()`, whose first is the header, and a chart if there is one. */
function saveButtons(title, rows, chart) {
  const makers = { csv: () => csv(rows()) };
  if (chart) {
    makers.svg = () => new Blob([standalone(chart, title)], { type: "image/svg+xml" });
    makers.png = () => picture(standalone(chart, title));
  }
  const buttons = Object.entries(makers).map(([kind, make]) =>
    html("button", { "aria-label": `Save as ${kind.toUpperCase()}: ${title}`, onclick: async () => save(title, kind, await make()) }, kind.toUpperCase()));
  return html("p", { class: "save" }, "Save", buttons);
}

/** A table whose first column names its rows. Beyond `most` rows, a button shows the rest. */
function table(title, heads, rows, saved, most = Infinity) {
  const lines = rows.map(([name, ...cells]) => html("tr", {}, html("th", { scope: "row" }, name), cells.map((cell) => html("td", {}, cell))));
  const head = html("thead", {}, html("tr", {}, heads.map((name) => html("th", { scope: "col" }, name))));
  const frame = html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": title }, html("table", {}, head, html("tbody", {}, lines)));
  return html("div", { class: "table" }, frame, html("div", { class: "foot" }, revealer(lines.slice(most), `Show all ${rows.length}`), saveButtons(title, saved)));
}

const copyButton = (label, text) => html("button", {
  class: "action",
  async onclick({ target }) {
    const isCopied = await navigator.clipboard?.writeText(text()).then(() => true, () => false);
    target.textContent = announce(isCopied ? "Copied" : "The browser refused to copy");
    setTimeout(() => (target.textContent = label), 2000);
  },
}, label);
