// The searchable list, and the selected component. A `model` adds what is particular to topics or clusters:
//   find(query)                      a Map from each matching component to its { score, note }, with perhaps a `remark`
//   label(component, words)          its name in a band, in about that many words
//   subtitle(component, query)       what stands under its name
//   describe(node, component, query) appends its further sections

const ORDERS = new Map([
  ["size", (component) => component.filler - component.share],
  ["stability", (component) => -component.stability],
  ["time", (component) => component.centre],
  ["rising", (component) => -component.trend],
  ["fading", (component) => component.trend],
]);

function figures(component) {
  const { path, peak, stability, quote, sources } = component;
  const figure = (name, value, note) => html("div", {}, html("dt", {}, name), html("dd", {}, value, html("small", {}, note)));
  const dated = (name, event) => {
    const all = sortedBy(burstsWith([component], event).map(({ dates }) => dates), ([epoch]) => epoch);
    return figure(name, all.map(([epoch]) => epochs[epoch]).join(", ") || "None", all.map(eventRange).join(", "));
  };
  const band = (epoch) => `${percent(path.lower[epoch])} to ${percent(path.upper[epoch])}`;
  return html(
    "dl", { class: "figures" },
    hasTime && [dated("Take-off", "take-off"), dated("Peak", "peak"), dated("Fade", "fade"), figure("At its peak", percent(path.mean[peak]), band(peak))],
    figure(`Share of all ${data.unit}`, percent(component.share), component.rows !== undefined && counted(component.rows, "row")),
    figure("Independent sources", Math.round(sources).toLocaleString("en"), voiceOf(component)),
    !hasTime && figure("90% interval", band(0), data.measure.toLowerCase()),
    stability !== null && figure("Stability", [stability.toFixed(2), " ", badges({ ...component, filler: false })], quote && `quote ${quote}${quote === "words only" ? ", as its share has not settled" : ""}`),
  );
}

function showDetail(component) {
  const [node, query] = [byId("detail"), (view.q ?? "").trim()];
  const isCompared = compared().includes(component);
  node.replaceChildren();
  fill(node, { style: tinted(component) }, [
    html("p", { class: "kicker" }, html("span", { class: "dot" }), titleOf(component)),
    html("h3", {}, nameOf(component)),
    model.subtitle(component, query),
    component.filler && html("p", { class: "caption" }, "This is filler: it is spread thinly over most documents, like forms of address and procedure."),
    component.theme && html("p", { class: "caption within" }, "Within the theme ", linkTo(component.theme), "."),
    figures(component),
    html("p", { class: "caption" }, hasTime && `${MEANING["take-off"]} ${MEANING.fade} Below each is its 90% interval. `, data.chains > 1 && MEANING.stability),
    html("div", { class: "controls tools" },
      html("button", { id: "compare-it", class: "action", "aria-pressed": isCompared, "aria-disabled": isFull() && !isCompared, onclick: () => toggleCompared(component) }, "Compare"),
      compared().length > 1 && html("button", { class: "action", onclick: () => go({ at: "compare" }, { scroll: true }) }, `See ${compared().length} side by side`),
      copyButton("Copy link", () => new URL(addressWith({ [noun]: component.id, at: "detail" }), location).href),
      noun === "topic" && nameForm(component)),
    isFull() && !isCompared && fullNote(),
    savingCommands(),
  ]);
  if (hasTime) {
    node.append(html("h4", {}, `${data.measure}, epoch by epoch`));
    plotShare(node, component);
    node.append(periodControls("Read from", READING, { picked: "", at: "detail" }));
  }
  model.describe(node, component, query);
}

function startExplorer() {
  const [list, search, order, minor, detail] = ["list", "search", "order", "minor", "detail"].map(byId);
  const noise = components.filter((component) => !isNotable(component));
  let [listed, selected] = [[], undefined];
  minor.parentNode.hidden = !noise.length;
  minor.after(` Include ${counted(noise.length, `tiny ${noun}`)}`);

  const rows = new Map(components.map((component) => {
    const attributes = { role: "option", id: `option-${component.id}`, style: tinted(component), onclick: () => choose(component) };
    return [component, html("li", attributes, html("span", {}, nameOf(component), " ", badges(component), html("small")), sparkline(component))];
  }));

  const turnTo = (component) => ({ [noun]: component?.id, ...(view.picked && component !== selected && NO_PERIOD) });

  function choose(component) {
    go({ ...turnTo(component), at: "detail" });
    const { top } = detail.getBoundingClientRect();
    if (top < 0 || top > 0.5 * innerHeight) detail.scrollIntoView();
  }

  function listFor({ q = "", order: key, minor: withNoise }) {
    const query = q.trim();
    const matches = query ? model.find(query) : new Map();
    const { exact } = readingsOf(query);
    for (const component of exact.length ? components.filter(({ name }) => hasAll(exact, plain(name))) : []) {
      const isUsers = component.isNamed || component.name !== component.storedName;
      matches.set(component, { score: 0, ...matches.get(component), ...(isUsers && { score: 1e9 }) });
    }
    const numbered = byNumber.get(query.replace(new RegExp(`^(${noun}|#)\\s*`, "i"), ""));
    if (numbered) matches.set(numbered, { score: Infinity });
    const rank = ORDERS.get(key) ?? (query ? (component) => -matches.get(component).score : ORDERS.get("size"));
    return [sortedBy(query ? matches.keys() : components.filter((component) => withNoise || isNotable(component)), rank), matches];
  }

  watch(["q", "order", "minor"], () => {
    let matches;
    [listed, matches] = listFor(view);
    if (search.value !== (view.q ?? "")) search.value = view.q ?? "";
    [order.value, minor.checked] = [ORDERS.has(view.order) ? view.order : "size", Boolean(view.minor)];
    for (const component of listed) {
      const note = matches.get(component)?.note ?? `${percent(component.share)} of the ${data.unit}`;
      rows.get(component).querySelector("small").textContent = `${titleOf(component)} · ${note}`;
    }
    list.replaceChildren(...listed.map((component) => rows.get(component)));
    list.hidden = !listed.length;
    const all = counted(components.length, noun);
    byId("found").textContent = listed.length === components.length ? all : listed.length ? `${listed.length} of ${all}` : `No ${noun} matches this search.`;
    if (matches.remark && listed.every((component) => matches.get(component).note)) byId("found").append(`${listed.length ? "." : ""} ${matches.remark}`);
  });
  watch([noun, "lost", "q", "order", "minor", "from", "to", "compare"], () => {
    selected = byNumber.get(view[noun]) ?? (view.lost ? undefined : listed[0]);
    detail.hidden = !selected;
    for (const [other, row] of rows) row.setAttribute("aria-selected", other === selected);
    const row = rows.get(selected);
    if (row?.isConnected) {
      list.setAttribute("aria-activedescendant", row.id);
      list.scrollTop = Math.max(Math.min(list.scrollTop, row.offsetTop), row.offsetTop + row.offsetHeight - list.clientHeight);
    } else list.removeAttribute("aria-activedescendant");
    if (selected) showDetail(selected);
  });

  function move(event) {
    const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: 10, PageUp: -10 };
    if (event.currentTarget === list) Object.assign(steps, { End: Infinity, Home: -Infinity });
    if (event.isComposing || !listed.length) return;
    if (event.key === "Enter") {
      choose(selected ?? listed[0]);
      detail.focus({ preventScroll: true });
    } else if (event.key in steps) {
      event.preventDefault();
      const next = listed[Math.max(0, Math.min(listed.indexOf(selected) + steps[event.key], listed.length - 1))];
      go({ ...turnTo(next), at: "explore" }, { replace: view.at === "explore" });
    }
  }

  const relist = (changes, replace) => go({ ...changes, ...turnTo(listFor({ ...view, ...changes })[0][0]), at: "explore" }, { replace });
  search.addEventListener("input", () => relist({ q: search.value, ...NO_PERIOD }, Boolean(view.q) && view.at === "explore"));
  order.addEventListener("change", () => relist({ order: order.value === "size" ? "" : order.value }));
  minor.addEventListener("change", () => relist({ minor: minor.checked ? "1" : "" }));
  for (const node of [search, list]) node.addEventListener("keydown", move);
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target.matches("input, select")) return;
    event.preventDefault();
    search.focus();
  });
  const saved = () => [[noun, "name", "share", "stability", "stable"], ...listed.map(({ id, name, share, stability, stable }) => [id, name, share, stability, stable])];
  byId("found").after(saveButtons(`${Noun}s`, saved));
}
