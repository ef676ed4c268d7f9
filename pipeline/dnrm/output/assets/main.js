
startNames();
if (data.changes) drawNews();
drawFindings();
drawOverview();
if (byId("groups")) startGroups();
model.start?.();
startExplorer();
watch(["compare"], drawCompared);
for (const cell of document.querySelectorAll("[data-trace]")) {
  cell.append(traceLines(data.traces.draws, data.traces.values[cell.dataset.trace]));
}
byId("parameters").after(saveButtons("Parameters", () => [Object.keys(data.parameters[0]), ...data.parameters.map(Object.values)]));
startAddress();
new ResizeObserver(() => requestAnimationFrame(redrawResized)).observe(document.body);
