// The selected design's curves, over the known ones and the baseline's. It uses the helpers of plots.js.

function drawCurve({ name, label, against, cases, known, designs, closest }, index) {
  const chosenCase = cases[byId(`curve-case-${index}`)?.selectedIndex ?? 0];
  const trace = (title, byCase, line) => {
    const [x, y] = byCase?.[chosenCase] ?? byCase?.[""] ?? [];
    return x ? [{ name: literal(title), x, y, mode: "lines", line }] : [];
  };
  const own = trace(`design ${view.selected}`, designs[view.selected], { color: colour("front"), width: 2 });
  const traces = [
    ...Object.entries(known).flatMap(([title, byCase], i) => trace(title, byCase, { color: colour(i % 2 ? "bad" : "predicted"), width: 1.5 })),
    ...(baseline && baseline.id !== view.selected ? trace("baseline", designs[baseline.id], { color: colour("good"), width: 1.5, dash: "dash" }) : []),
    ...own,
  ];
  const marks = closest[view.selected]?.[chosenCase] ?? [];
  if (marks.length) traces.push({ name: "closest", x: marks.map(([x]) => x), y: marks.map(([, y]) => y), mode: "markers", marker: { size: 11, symbol: "circle-open", color: colour("ink") } });
  const why = view.selected in designs ? "has no such curve" : "is not in this page; Result.curve gives its curves";
  byId(`curve-note-${index}`).textContent = own.length ? "" : `Design ${view.selected} ${why}.`;
  const x = (own[0] ?? traces[0])?.x ?? [0];
  const isSweep = x[0] > 0 && x.at(-1) > 50 * x[0] && x[x.length >> 1] < x.at(-1) / 5;
  draw(`curve-${index}`, traces, 320, { xaxis: { ...titled(against), type: isSweep ? "log" : "linear" }, yaxis: titled(label), showlegend: true, uirevision: name });
}

const drawCurves = () => data.curves.forEach(drawCurve);
