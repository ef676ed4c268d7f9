// The data, and what every part of the page needs. Users' text only ever enters the page as text nodes.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const { components, themes, epochs, noun } = data;
const nameLength = Math.max(...epochs.map((name) => name.length));
document.body.style.setProperty("--name-length", nameLength);
const lastEpoch = epochs.length - 1;
const hasTime = lastEpoch > 0;
// An empty epoch has shares too, but they come from the prior, so charts pass over it.
const observed = [...epochs.keys()].filter((epoch) => data.epochSizes[epoch] > 0);
// Epochs with too little data date nothing, so lines pass over those too.
const solid = observed.filter((epoch) => !data.isThin[epoch]);

const byId = (id) => document.getElementById(id);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const sortedBy = (items, key) => [...items].sort((a, b) => key(a) - key(b));
const counted = (count, name) => `${count.toLocaleString("en")} ${name}${count === 1 ? "" : "s"}`;
const shortened = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("")}…` : text);
const Noun = noun[0].toUpperCase() + noun.slice(1);
// A theme has the id of its largest topic, and `holds` the ids of them all.
const titleOf = (component) => `${component.holds ? "Theme" : Noun} ${component.id}`;
const byNumber = new Map(components.map((component) => [String(component.id), component]));
const announce = (text) => (byId("status").textContent = text);

function percent(share) {
  return share > 0 && share < 0.0005 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const nameOf = (component) => html("bdi", component.holds ? {} : { "data-name": component.id }, shortened(component.name, 90));
const tinted = (component) => `--colour: ${component.colour}`;

/** An event is its epoch, the ends of its 90% interval, its sources, whether one dominates, and its size. `bursts` hold them by name, the highest first. */
const eventRange = ([, lower, upper]) => (lower === upper ? `${epochs[lower]} only` : `${epochs[lower]} to ${epochs[upper]}`);
const burstsWith = (components, event) =>
  components.flatMap((component) => component.bursts.filter((burst) => burst[event]).map((burst) => ({ component, dates: burst[event], peak: burst.peak[0] })));
const allowance = data.rule.census ? `They describe only the ${data.item} at hand.`
  : `They allow for the sampling of ${data.rule.cluster === null ? (noun === "topic" ? "texts" : "members") : `the values of ${data.rule.cluster}`}.`;
const ONE_VOICE = `This rests mostly on one ${noun === "topic" ? "text, speaker or outlet" : "member or group"}.`;
const voiceOf = (component) => component.dominated && ((!component.holds && data.voices?.[component.id]) || ONE_VOICE);

// The page's terms, for wherever they stand.
const MEANING = {
  "take-off": "To take off is to at least double in share, by more than chance explains. The date is the first epoch after the steep part of the rise.",
  fade: "To fade is to at least halve in share, by more than chance explains. The date is the first epoch after the steep part of the fall.",
  stability: `Stability is how alike ${data.chains} fits from different random starts find it, from 0 to 1. Below 0.90 it is unstable, and another fit may not find it.`,
};

const isUnstable = (component) => component.stability !== null && !component.stable;
// Lists pass over topics that are tiny, or small and unstable, and headlines over such clusters and filler too.
const isNotable = (component) => component.notable || noun === "cluster";
const isHeadline = (component) => component.notable && !component.filler;
const badges = (component) => [
  isUnstable(component) && html("span", { class: "level", "data-level": "caution", title: "Another fit may not find it" }, "unstable"),
  component.filler && [" ", html("span", { class: "level", title: "Spread thinly over most documents" }, "filler")],
];
// Where there is only text, as in a picture.
const doubtOf = (component) => (isUnstable(component) ? " (unstable)" : "");
const headingOf = (component) => `${titleOf(component)}${doubtOf(component)}: ${component.name}`;

/** A button that shows the items of a list that start hidden, and hides them again. */
function revealer(items, label) {
  const toggle = ({ target }) => {
    const open = target.getAttribute("aria-expanded") === "false";
    target.setAttribute("aria-expanded", open);
    target.textContent = open ? "Show fewer" : label;
    for (const item of items) item.hidden = !open;
  };
  for (const item of items) item.hidden = true;
  return items.length > 0 && html("button", { class: "more", "aria-expanded": false, onclick: toggle }, label);
}

// Okabe and Ito's colours, darkened where a thin line needs it, for series that share a chart.
const DISTINCT = ["hsl(202, 100%, 35%)", "hsl(26, 100%, 42%)", "hsl(164, 100%, 28%)", "hsl(327, 45%, 52%)", "hsl(41, 100%, 38%)", "hsl(215, 10%, 25%)", "hsl(202, 70%, 58%)", "hsl(270, 40%, 45%)"];

// Hue, saturation and lightness from the earliest component to the latest.
const RAMP = [[12, 62, 66], [30, 72, 66], [46, 64, 64], [95, 30, 64], [168, 36, 60], [202, 54, 65], [232, 46, 73], [285, 30, 70]];

const GREY = { colour: "hsl(45, 8%, 76%)", deep: "hsl(45, 6%, 42%)" };

function rampColour(position, lighter) {
  const place = position * (RAMP.length - 1);
  const step = Math.min(Math.floor(place), RAMP.length - 2);
  const [h, s, l] = RAMP[step].map((value, i) => value + (place - step) * (RAMP[step + 1][i] - value));
  const hsl = (lightness) => `hsl(${Math.round(h)}, ${Math.round(s)}%, ${Math.round(lightness)}%)`;
  return { colour: hsl(l + lighter), deep: hsl(l - 27) };
}

const tallest = Math.max(...[...components, ...themes].map((component) => component.height));

// The overview shows the themes if there are any. Of very many components, it shows few enough for their bands to hold names.
const [overview, overviewNoun] = themes.length ? [themes, "theme"] : [components, noun];
const subjects = sortedBy(overview.filter((component) => !component.filler), (component) => -component.prominence);
const banded = new Set(subjects.slice(0, subjects.length > 150 ? 30 : subjects.length > 70 ? 45 : Infinity));
const byCentre = sortedBy(overview, (component) => component.centre);
{
  const weight = (component) => banded.has(component) * (overview.length > 16 ? component.prominence : 1);
  const total = sum(overview.map(weight)) || 1;
  let passed = 0;
  let band = 0;
  for (const component of byCentre) {
    const position = (passed + weight(component) / 2) / total;
    Object.assign(component, component.filler ? GREY : rampColour(position, banded.has(component) ? [0, 11, 5][band++ % 3] : 0));
    passed += weight(component);
  }
}
for (const theme of themes) {
  theme.topics = theme.holds.map((id) => Object.assign(byNumber.get(String(id)), { theme, colour: theme.colour, deep: theme.deep }));
}
