// Which cases decide along the front, and how stand-ins track. It uses the helpers of plots.js.
const SYMBOLS = ["circle", "square", "diamond", "triangle-up", "cross", "x"];
const GOAL_COLOURS = ["front", "predicted", "good", "bad", "other"];

function drawDeciding({ along_front: byGoal }, index) {
  const target = byId(`deciding-${index}`);
  if (!target) return;
  const cases = [...new Set(Object.values(byGoal).flat())];
  const goals = Object.keys(byGoal);
  const traces = goals.map((goal, g) => ({
    name: literal(goal),
    mode: "markers",
    marker: { size: 9, symbol: SYMBOLS[g % SYMBOLS.length], color: colour(GOAL_COLOURS[g % GOAL_COLOURS.length]) },
    x: data.front.map((id) => data.designs[id - 1].values[0]),
    y: byGoal[goal].map((name) => cases.indexOf(name) + 0.6 * ((g + 0.5) / goals.length - 0.5)),
    text: byGoal[goal].map((name, i) => literal(`design ${data.front[i]}: ${name} decides ${goal}`)),
    hoverinfo: "text",
  }));
  target.style.minWidth = `${320 + 7 * Math.max(...cases.map((name) => name.length))}px`;
  const yaxis = { ...named(cases), showgrid: true, range: [cases.length - 0.5, -0.5] };
  draw(target, traces, 130 + 36 * cases.length, { xaxis: objectiveTitle(0), yaxis, showlegend: true, shapes: baselineMark("x", baseline?.values[0]) });
}

function drawTracking({ stand_in: standIn, oracle, real, rough, corrected }, index) {
  const ends = [Math.min(...real), Math.max(...real)];
  const traces = [
    { x: ends, y: ends, mode: "lines", line: { color: colour("other"), width: 1 }, hoverinfo: "skip" },
    { x: rough, y: real, mode: "markers", marker: { color: colour("front"), size: 5 }, hoverinfo: "x+y" },
  ];
  if (corrected?.rough) traces.push({ x: corrected.rough, y: corrected.predicted, mode: "markers", marker: { color: colour("predicted"), size: 5, symbol: "diamond-open" }, error_y: bars(corrected.std, colour("predicted")), hoverinfo: "x+y" });
  draw(`tracking-${index}`, traces, 220, { xaxis: titled(standIn), yaxis: titled(oracle), showlegend: false, margin: { l: 10, r: 10, t: 10, b: 10 } });
}

function drawCases() {
  data.cases.forEach(drawDeciding);
  data.stand_ins.forEach(drawTracking);
}
