// The designs against two variables, coloured by their fate or by a goal.
const FATE_MARKS = {
  skipped: ["other", "circle-open"],
  running: ["predicted", "circle-open"],
  interrupted: ["bad", "circle-open"],
  scattered: ["other", "cross-thin-open"],
  outside: ["other", "diamond-open"],
  nominal: ["other", "square-open"],
  unconfirmed: ["front", "circle-open"],
  dominated: ["other", "circle"],
  pruned: ["good", "triangle-down"],
  infeasible: ["predicted", "x-thin-open"],
  failed: ["bad", "x"],
  front: ["front", "circle"],
};
const CAUSE_SYMBOLS = ["x", "cross", "star", "hourglass", "bowtie"];

// Each of the commonest causes of failure has a mark of its own.
function byCause(designs, trace) {
  const groups = data.failure_groups.length > 1 ? data.failure_groups.slice(0, CAUSE_SYMBOLS.length) : [];
  const marked = groups.map(({ jobs }) => new Set(jobs.map((job) => data.jobs[job - 1][0])));
  const traces = marked.map((ids, i) => trace(`failed: cause ${i + 1}`, thinned(designs.filter((d) => ids.has(d.id))), { size: 9, color: colour("bad"), symbol: CAUSE_SYMBOLS[i] }));
  return [traces, designs.filter((d) => d.kind !== "failed" || !marked.some((ids) => ids.has(d.id)))];
}

function drawSpace() {
  const [across, up, goal] = ["across", "up", "colour"].map((id) => byId(`space-${id}`).selectedIndex);
  const [designs, isAlone] = [data.designs.filter(passes), data.variables.length === 1];
  const at = (design, i) => (data.variables[i].choices ? data.variables[i].choices.indexOf(design.x[i]) : design.x[i]);
  const place = (design) => ({ x: at(design, across), y: isAlone ? design.id : at(design, up) });
  const trace = (name, own, marker) => ({
    name, marker, uid: name.replace(/\W/g, ""), mode: "markers", hoverinfo: "text",
    x: own.map((d) => place(d).x), y: own.map((d) => place(d).y), text: own.map(description), customdata: own.map((d) => d.id),
  });
  const measured = thinned(designs.filter((d) => typeof exact(d, goal - 1) === "number"));
  const [causes, others] = byCause(designs, trace);
  const traces = goal
    ? [trace("measured", measured, { size: 9, color: measured.map((d) => d.values[goal - 1]), colorscale: "Viridis", showscale: true })]
    : Object.entries(FATE_MARKS)
      .map(([kind, [tint, symbol]]) => trace(FATES[kind] ?? kind, thinned(others.filter((d) => d.kind === kind)), { size: 8, color: colour(tint), symbol }))
      .concat(causes)
      .filter(({ x }) => x.length);
  const axis = (i) => ({ ...titled(data.variables[i].label), type: data.variables[i].log ? "log" : "linear", ...(data.variables[i].choices && named(data.variables[i].choices)), uirevision: i + 1 });
  const chosen = designs.filter((d) => d.id === view.selected);
  traces.push(trace("selected", chosen, { size: 17, symbol: "circle-open", color: colour("ink") }));
  draw("space", traces, 400, { xaxis: axis(across), yaxis: isAlone ? titled("design") : axis(up), showlegend: !goal });
  selectByClick("space");
}
