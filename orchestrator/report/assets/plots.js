// Only SVG traces are used, because WebGL is missing on many remote desktops.
const MAX_MARKS = 1000;
const PAGE = 200;
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const indices = (list) => list.map((_, index) => index);
let data, baseline; // a live page replaces them as results arrive
// What the reader has chosen to see is kept in the page's address. Until the reader has `chosen`
// a design, the `selected` one follows the recommended design.
const view = { column: null, ascending: true, rows: PAGE, chosen: null, selected: null, rival: null, filters: {}, menus: {} };
const ofKind = (kind) => (kind === "predicted" ? data.predicted : data.designs.filter((d) => d.kind === kind));
const FATES = { outside: "outside the bounds", nominal: "feasible as drawn", scattered: "a scattered part", unconfirmed: "to be run again" };
const standing = (design) => (design === baseline ? "baseline, " : "") + (FATES[design.kind] ?? design.kind);
const exact = (design, i) => (design.so_far?.includes(i) ? `${design.values[i]} so far` : design.values[i]);
const valueText = (design, i) => shown(design.values[i]) + (design.so_far?.includes(i) ? " so far" : "");

function shown(value, digits = 5) {
  if (typeof value !== "number") return value ?? "";
  if (Number.isInteger(value) && Math.abs(value) < 1e7) return String(value);
  const rounded = Number(value.toPrecision(digits));
  return Math.abs(value) < 1e-3 || Math.abs(value) >= 1e7 ? rounded.toExponential() : String(rounded);
}

const changeFrom = (design, i) => (!baseline || [design, baseline].some((own) => typeof exact(own, i) !== "number") ? null : design.values[i] - baseline.values[i]);
const signed = (value, digits) => (value > 0 ? "+" : "") + shown(value, digits);

// A percentage of decibels or of degrees would mislead.
const hasShares = (label) => !/ \[(dB\w*|°\s?[CF]|deg\s?[CF]|[CFK]|kelvin|celsius|pH)\]$/i.test(label);

function changeText(design, i) {
  const [change, from] = [changeFrom(design, i), Math.abs(baseline.values[i])];
  return change === null ? "" : signed(change, 3) + (from && hasShares(data.outputs[i]) ? ` (${signed((100 * change) / from, 3)}%)` : "");
}

// A line across a plot, at the baseline's value.
function baselineMark(axis, value) {
  const [own, other] = axis === "x" ? ["x", "y"] : ["y", "x"];
  const ends = { [`${own}0`]: value, [`${own}1`]: value, [`${other}0`]: 0, [`${other}1`]: 1, [`${other}ref`]: "paper" };
  const label = { text: "baseline", textposition: "end", textangle: 0, xanchor: axis === "x" ? "left" : "right", yanchor: "top", font: { size: 11 } };
  return (value ?? null) === null ? [] : [{ type: "line", ...ends, label, line: { color: colour("good"), width: 1.5, dash: "dash" } }];
}

// Plotly reads tags and entities in every label.
const literal = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const named = (names) => ({ tickvals: indices(names), ticktext: names.map(literal), showgrid: false });
const titled = (text) => ({ title: { text: literal(text), standoff: 8 } });

function draw(target, traces, height, { xaxis, yaxis, ...rest }) {
  const axis = { gridcolor: colour("rule"), zeroline: false, automargin: true, exponentformat: "e" };
  const layout = {
    height,
    margin: { l: 10, r: 10, t: 30, b: 10 },
    paper_bgcolor: colour("page"),
    plot_bgcolor: colour("page"),
    font: { color: colour("ink"), family: "system-ui, sans-serif" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    uirevision: 1, // keeps the zoom through a redraw
    hovermode: "closest",
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    ...rest,
  };
  const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  Plotly.react(target, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

function describe(design) {
  return [
    design.id ? `design ${design.id} (${standing(design)})` : "predicted",
    ...data.variables.map((variable, i) => `${variable.label} = ${shown(design.x[i])}`),
    ...data.outputs.map((name, i) => `${name} = ${valueText(design, i)}`),
  ].map(literal).join("<br>");
}

const bars = (deviations, color) => ({ array: deviations.map((std) => 2 * std), color, thickness: 1, width: 0 });
const objectiveTitle = (i) => titled(`${data.objectives[i].name} (${data.objectives[i].goal})`);

// One of the figures that came with the page, in the present theme's colours.
const figure = (id) => themed(data.figures[id]);
const themed = (plain) => JSON.parse(JSON.stringify(plain), (key, value) => (key !== "text" && /^--\w+$/.test(value) && colour(value.slice(2))) || value);

function listen(id, event, handler) {
  byId(id).removeAllListeners(event);
  byId(id).on(event, handler);
}

const selectByClick = (id) => listen(id, "plotly_click", ({ points }) => points[0].customdata && select(points[0].customdata));

function drawFigure(id, { data: traces, layout } = figure(id)) {
  draw(id, traces, layout.height, layout);
}

// The figures came thinned by the same rule.
const thinned = (designs, kind) => (kind === "front" ? designs : designs.filter((_, i) => i % Math.ceil(designs.length / MAX_MARKS) === 0));
const described = new WeakMap();
const description = (design) => described.get(design) ?? described.set(design, describe(design)).get(design);

function drawFront() {
  const single = data.objectives.length === 1;
  const [across, up] = single ? [null, 0] : [byId("across").selectedIndex, byId("up").selectedIndex];
  const { data: traces, layout } = figure("front");
  for (const trace of traces) {
    const designs = thinned((trace.uid === "baseline" ? [baseline] : ofKind(trace.uid)).filter(passes), trace.uid);
    Object.assign(trace, { x: designs.map((d) => d.id ?? data.designs.length + 1), customdata: designs.map((d) => d.id), text: designs.map(description) });
    for (const [axis, goal] of single ? [["y", 0]] : [["x", across], ["y", up]]) {
      layout[`${axis}axis`] = { ...objectiveTitle(goal), uirevision: goal + 1 };
      trace[axis] = designs.map((d) => d.values[goal]);
      if (trace.uid === "predicted") trace[`error_${axis}`].array = designs.map((d) => 2 * d.std[goal]);
    }
  }
  const chosen = data.designs[view.selected - 1];
  const at = chosen && { x: single ? chosen.id : chosen.values[across], y: chosen.values[up] };
  const annotations = at && at.x !== null && at.y !== null ? [{ ...at, text: `design ${chosen.id}`, ax: 30, ay: -28, standoff: 6, arrowcolor: colour("ink"), arrowwidth: 1 }] : [];
  drawFigure("front", { data: traces, layout: { ...layout, annotations } });
  selectByClick("front");
}

function drawParallel() {
  const lines = { predicted: data.predicted, front: ofKind("front") };
  if (baseline?.values.slice(0, data.objectives.length).every((value) => value !== null)) lines.baseline = [baseline];
  lines.selected = lines.front.filter((d) => d.id === view.selected);
  const designs = Object.values(lines).flat();
  byId("parallel").hidden = lines.front.length < 2;
  if (byId("parallel").hidden) return;
  const place = (variable, value) => (variable.choices ? variable.choices.indexOf(value) : variable.log ? Math.log(value) : value);
  const axes = [
    ...data.objectives.map(({ name }, i) => ({ name, key: `goal ${name}`, value: (d) => d.values[i], place: (d) => d.values[i] })),
    ...data.variables.map((v, i) => ({ name: v.label, key: `variable ${v.label}`, variable: v, value: (d) => d.x[i], place: (d) => place(v, d.x[i]) })),
  ];
  const annotations = axes.flatMap((axis, x) => {
    const sorted = [...designs].sort((a, b) => axis.place(a) - axis.place(b));
    const ends = [sorted[0], sorted.at(-1)];
    const [low, high] = ends.map(axis.place);
    axis.at = (height) => (axis.variable?.log ? Math.exp : Number)(low + height * (high - low));
    axis.height = (d) => (high > low ? (axis.place(d) - low) / (high - low) : 0.5);
    return ends.map((d, y) => ({ x, y, text: literal(shown(axis.value(d), 4)), showarrow: false, yshift: y ? 12 : -12, bgcolor: colour("page") }));
  });
  const traces = Object.entries(lines).map(([kind, every]) => [kind, thinned(every.filter(passes))]).map(([kind, own]) => ({
    name: kind === "front" ? "front (verified)" : kind,
    mode: kind === "selected" ? "lines+markers" : "lines",
    opacity: 0.6,
    line: kind === "selected" ? { color: colour("ink"), width: 3 } : kind === "baseline" ? { color: colour(data.baseline.is_infeasible ? "bad" : "good"), width: 3 } : { color: colour(kind), width: 1.3, dash: kind === "front" ? "solid" : "dot" },
    x: own.flatMap(() => [...indices(axes), null]),
    y: own.flatMap((d) => [...axes.map((axis) => axis.height(d)), null]),
    text: own.flatMap((d) => Array(axes.length + 1).fill(description(d))),
    hoverinfo: "text",
  }));
  byId("parallel").style.minWidth = `${70 * axes.length}px`;
  const xaxis = { ...named(axes.map((axis) => axis.name)), showgrid: true, gridcolor: colour("quiet"), range: [-0.4, axes.length - 0.6] };
  // Plotly reports a drag only where some markers can be selected.
  traces.push({ x: [0], y: [0], mode: "markers", marker: { opacity: 0 }, showlegend: false, hoverinfo: "skip" });
  draw("parallel", traces, 360, { xaxis, yaxis: { visible: false, range: [-0.1, 1.1] }, annotations, dragmode: "select", selectdirection: "d", selections: [], selectionrevision: Math.random() });
  listen("parallel", "plotly_selected", (event) => {
    const axis = event?.range && axes[Math.round((event.range.x[0] + event.range.x[1]) / 2)];
    if (axis && !axis.variable?.choices) setFilter(axis.key, event.range.y.map((height) => Number(axis.at(height).toPrecision(12))).sort((a, b) => a - b));
  });
}

function timeUnit(longest) {
  return longest > 7200 ? [3600, "hours"] : longest > 300 ? [60, "minutes"] : [1, "seconds"];
}

const STATUS_GROUPS = { done: "done", imported: "imported", queued: "open", running: "open", cancelled: "skipped", set_aside: "skipped", pruned: "pruned", shared: "shared", interrupted: "failed" };
const GROUP_COLOURS = { done: "front", skipped: "rule", failed: "bad", open: "predicted", imported: "good", pruned: "other", shared: "quiet" };
const groupOf = (status) => STATUS_GROUPS[status] ?? "failed";

function drawChoices() {
  const groups = Object.keys(GROUP_COLOURS);
  const statuses = data.oracles.map(() => data.designs.map(() => "cancelled"));
  const [cancelled, runs] = [new Set(), data.oracles.map(() => data.designs.map(() => 0))];
  // Of an oracle's cases at one design, the cell shows the one that matters most.
  const weight = (status) => ["skipped", "shared", "imported", "done", "open", "pruned", "failed"].indexOf(groupOf(status));
  for (const [design, oracle, status] of data.jobs.flatMap(([own, name, state, , , twins]) => [own, ...(twins ?? [])].map((id) => [id, name, id !== own && ["done", "imported"].includes(state) ? "shared" : state]))) {
    const row = data.oracles.indexOf(oracle);
    if (status === "set_aside") continue;
    if (weight(status) >= weight(statuses[row][design - 1])) statuses[row][design - 1] = status;
    runs[row][design - 1] += status !== "cancelled";
    if (status === "cancelled") cancelled.add(`${design} ${oracle}`);
  }
  const explain = (status, design, row) => {
    const why = cancelled.has(`${design.id} ${data.oracles[row]}`) ? "the design could no longer reach the front" : status === "shared" ? "another design's result serves it" : design.why[row];
    const cases = data.tasks[data.oracles[row]];
    const outcome = status === "cancelled" ? "skipped" : status + (cases > 1 ? `, ${runs[row][design.id - 1]} of ${cases} cases run` : "");
    return `${literal(data.oracles[row])} at design ${design.id} (${design.kind}): ${outcome}<br>${literal(why)}`;
  };
  const cells = {
    type: "heatmap",
    x: data.designs.map((d) => d.id),
    z: statuses.map((row) => row.map((status) => groups.indexOf(groupOf(status)))),
    text: statuses.map((row, r) => row.map((status, i) => explain(status, data.designs[i], r))),
    hoverinfo: "text",
    zmin: 0,
    zmax: groups.length - 1,
    colorscale: groups.map((group, i) => [i / (groups.length - 1), colour(GROUP_COLOURS[group])]),
    showscale: false,
    xgap: data.designs.length < 150 ? 1 : 0,
    ygap: 2,
  };
  const key = groups.map((name) => ({ name, x: [null], y: [null], mode: "markers", marker: { symbol: "square", size: 11, color: colour(GROUP_COLOURS[name]) } }));
  const yaxis = { ...named(data.oracles), autorange: "reversed" };
  draw("choices", [cells, ...key], 150 + 24 * data.oracles.length, { xaxis: { ...titled("design"), showgrid: false, dtick: data.designs.length < 10 ? 1 : null }, yaxis, shapes: baselineMark("x", baseline?.id) });
}

// Bars too close to tell apart become one, in a run of thousands of jobs.
function joined(attempts, gap) {
  const [bars, latest] = [[], new Map()];
  for (const attempt of [...attempts].sort((a, b) => a[3] - b[3])) {
    const bar = latest.get(attempt[1]);
    if (attempts.length > MAX_MARKS && bar && attempt[3] - bar[4] < gap) {
      Object.assign(bar, { 0: `${parseInt(bar[0])} to ${attempt[0]}`, 4: Math.max(bar[4], attempt[4]) });
    } else {
      latest.set(attempt[1], bars[bars.push([...attempt]) - 1]);
    }
  }
  return bars;
}

function drawTimeline() {
  const lanes = [...new Set(data.attempts.map((a) => a[1]))].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const end = data.attempts.reduce((latest, a) => Math.max(latest, a[4]), 0);
  const [seconds, unit] = timeUnit(end);
  const pitch = lanes.length > 24 ? 13 : 22;
  const traces = ["done", "failed", "open", ...(data.attempts.some((a) => a[2] === "pruned") ? ["pruned"] : [])].map((group) => {
    const attempts = joined(data.attempts.filter((a) => groupOf(a[2]) === group), end / 1000);
    // One broken line draws the bars far faster than as many shapes.
    const corners = (a, b) => [a, b, b, a, a, null];
    return {
      name: group,
      mode: "lines",
      fill: "toself",
      hoveron: "points",
      line: { color: colour(GROUP_COLOURS[group]), width: 1, simplify: false },
      x: attempts.flatMap((a) => corners(a[3] / seconds, a[4] / seconds)),
      y: attempts.flatMap((a) => [-1, -1, 1, 1, -1].map((side) => lanes.indexOf(a[1]) + 0.3 * side).concat(null)),
      text: attempts.flatMap((a) => Array(6).fill(`job ${a[0]}: ${a[2]}, ${shown(a[4] - a[3], 3)} s`)),
      hoverinfo: "text",
    };
  });
  const yaxis = { ...named(lanes), range: [Math.max(lanes.length, 1) - 0.5, -0.5] };
  const xaxis = { ...titled(`${unit} since the first job`), rangemode: "nonnegative" };
  draw("timeline", traces, 120 + pitch * lanes.length, { xaxis, yaxis, showlegend: true });
}

function drawModel() {
  byId("checks").replaceChildren(...data.model.outputs.map(() => document.createElement("div")));
  data.model.checks.forEach(({ measured, predicted, std }, i) => {
    const [title, plot] = [document.createElement("h3"), document.createElement("div")];
    const inside = measured.filter((value, k) => Math.abs(value - predicted[k]) <= 2 * std[k]).length;
    title.textContent = `${data.model.outputs[i]}: ${inside} of ${measured.length} inside`;
    byId("checks").children[i].append(title, plot);
    const ends = [Math.min(...measured), Math.max(...measured)];
    const traces = [
      { x: ends, y: ends, mode: "lines", line: { color: colour("other"), width: 1 }, hoverinfo: "skip" },
      { x: measured, y: predicted, mode: "markers", marker: { color: colour("front"), size: 5 }, error_y: bars(std, colour("other")), hoverinfo: "x+y" },
    ];
    draw(plot, traces, 220, { xaxis: titled("measured"), yaxis: titled("predicted"), showlegend: false, margin: { l: 10, r: 10, t: 10, b: 10 } });
  });
  drawFigure("importance");
}
