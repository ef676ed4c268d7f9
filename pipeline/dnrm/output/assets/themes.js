// The themes that a page of many topics starts from. Each opens into its chart and its topics.

const eventRow = (component, attributes, when, ...note) =>
  html("button", { class: "event", ...attributes }, when, html("span", {}, nameOf(component), " ", badges(component), ...note), sparkline(component));
const shareRow = (component, attributes, note) => eventRow(component, attributes, html("b", {}, percent(component.share)), html("small", {}, note));

function openTheme(node, theme) {
  fill(node, {}, [html("span", { class: "words" }, theme.words.map((word) => html("span", { dir: "auto" }, `${shortened(word, 90)} `))), figures(theme)]);
  if (hasTime) plotSeries(node, headingOf(theme), "theme", [{ ...theme, colour: theme.deep, doubt: doubtOf(theme) }], data.measure);
  node.append(html("ul", { "aria-label": "Its topics" }, theme.topics.map((topic) => html("li", {}, shareRow(topic, { onclick: () => open(topic) }, titleOf(topic))))));
}

function startThemes() {
  const panel = html("div", { class: "opened" });
  const rows = new Map(sortedBy(themes, (theme) => theme.filler - theme.share).map((theme) => {
    const onclick = () => go({ theme: view.theme === String(theme.id) ? "" : theme.id });
    return [theme, shareRow(theme, { id: `theme-${theme.id}`, onclick }, counted(theme.topics.length, "topic"))];
  }));
  const saved = () => [["theme", "name", "share", "stability", "stable", "filler", "holds"],
    ...[...rows.keys()].map(({ id, name, share, stability, stable, filler, holds }) => [id, name, share, stability, stable, filler, holds.join(" ")])];
  fill(byId("themes"), {}, [html("ul", {}, [...rows.values()].map((row) => html("li", {}, row))), saveButtons("Themes", saved)]);
  watch(["theme"], () => {
    const chosen = themes.find(({ id }) => view.theme === String(id));
    for (const [theme, row] of rows) row.setAttribute("aria-expanded", theme === chosen);
    panel.replaceChildren();
    if (!chosen) return panel.remove();
    rows.get(chosen).after(fill(panel, { style: tinted(chosen) }, []));
    openTheme(panel, chosen);
  });
}
