// Components side by side.

const MOST_COMPARED = 6;
const compared = () => [...new Set((view.compare ?? "").split("-"))].map((id) => byNumber.get(id)).filter(Boolean);
const isFull = () => compared().length === MOST_COMPARED;
const fullNote = () => html("p", { class: "caption full" }, `${MOST_COMPARED} ${noun}s are side by side, and no more fit. Remove one to add another.`);

function toggleCompared(component) {
  const others = compared().filter((other) => other !== component);
  if (others.length < MOST_COMPARED) go({ compare: (others.length < compared().length ? others : [...others, component]).map(({ id }) => id).join("-") });
}

function drawCompared() {
  const [node, chosen] = [byId("compared"), compared()];
  const options = sortedBy(components.filter((component) => !chosen.includes(component)), (component) => -component.share)
    .map(({ id, name }) => html("option", { value: id }, `${shortened(name, 50)} (${id})${doubtOf(byNumber.get(String(id)))}`));
  // A button, because the arrow keys change a closed list's value at every step.
  const picker = html("select", { id: "compare-choice", "aria-label": `${Noun} to add` }, options);
  const add = () => {
    go({ at: "compare" }, { replace: true });
    toggleCompared(byNumber.get(picker.value));
  };
  node.replaceChildren(html("div", { class: "controls" }, options.length > 0 && [picker, html("button", { id: "compare-add", class: "action", "aria-disabled": isFull(), onclick: add }, "Add")]));
  if (isFull()) node.append(fullNote());
  if (!chosen.length) return node.append(html("p", { class: "caption" }, `Add up to ${MOST_COMPARED} ${noun}s to see them on one scale.`));
  if (hasTime) plotSeries(node, `${Noun}s side by side`, noun, chosen.map((component, i) => ({ ...component, colour: DISTINCT[i], doubt: doubtOf(component) })), data.measure);
  node.append(html("div", { class: "cards" }, chosen.map((component, i) => html(
    "div", { class: "card", style: `border-top-color: ${DISTINCT[i]}` },
    html("p", { class: "lead" }, linkTo(component)), model.subtitle(component, ""), figures(component),
    html("button", { class: "more", "aria-label": `Remove ${titleOf(component)}`, onclick: () => (toggleCompared(component), byId("compare-add").focus()) }, "Remove"),
  ))));
}
