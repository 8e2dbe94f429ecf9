"use strict";
// The design that the reader has selected. It uses the helpers of plots.js.
// A narrow screen would break 5e-6 at its hyphen.
function unbroken(text) {
  const whole = (word) => Object.assign(document.createElement("span"), { textContent: word, className: "whole" });
  return text.split(/( )/).map((word) => (/\de-/.test(word) ? whole(word) : word));
}

function fillRows(id, rows) {
  byId(id).closest(".wide").hidden = !rows.length;
  byId(id).tBodies[0].replaceChildren();
  for (const cells of rows) {
    const row = byId(id).tBodies[0].insertRow();
    for (const cell of cells) row.insertCell().append(...(cell instanceof Node ? [cell] : unbroken(String(cell ?? ""))));
  }
}

function marked(text, isGood) {
  const span = Object.assign(document.createElement("span"), { className: isGood ? "good" : "bad" });
  span.append(...unbroken(text));
  return span;
}

function changeOf(design, i) {
  const change = changeFrom(design, i);
  if (change === null || design === baseline) return "";
  const isBetter = (change < 0) === (data.objectives[i].goal === "minimize");
  return change === 0 ? "the same" : marked(`${changeText(design, i)}, ${isBetter ? "better" : "worse"}`, isBetter);
}

function limitRow({ name, low, high }, value, decidedBy) {
  const sides = [[low, value - low], [high, high - value]].filter(([edge]) => edge !== null);
  const [edge, margin] = sides.sort((a, b) => a[1] - b[1])[0];
  const limit = low === null ? `at most ${shown(high)}` : high === null ? `at least ${shown(low)}` : `${shown(low)} to ${shown(high)}`;
  const share = edge && hasShares(name) ? ` (${shown((100 * Math.abs(margin)) / Math.abs(edge), 2)}%)` : "";
  const text = `${margin < 0 ? "broken by " : ""}${shown(Math.abs(margin), 3)}${share}`;
  return [name, shown(value), limit, value === null ? "not measured" : marked(text, margin >= 0), decidedBy];
}

function directoryLink(directory) {
  const href = directory.split("/").map(encodeURIComponent).join("/");
  return directory && Object.assign(document.createElement("a"), { textContent: directory, href: `./${href}/` });
}

function select(id) {
  const design = data.designs[id - 1];
  const count = data.objectives.length;
  const decider = (i) => data.case_names[i]?.[design.worst[i]];
  if (![...byId("selected").options].some((option) => option.value === String(id))) {
    byId("selected").append(new Option(`design ${id} (${standing(design)})`, id));
  }
  byId("selected").value = id;
  const base = (key, i) => (baseline ? [shown(baseline[key][i])] : []);
  const cases = (cell) => (data.case_names.some(Boolean) ? [cell] : []);
  fillRows("chosen-variables", data.variables.map((v, i) => [v.label, String(design.x[i] ?? "not active"), ...base("x", i)]));
  fillRows("chosen-objectives", data.objectives.map((o, i) => [
    o.name, shown(design.values[i]), ...base("values", i), ...(baseline ? [changeOf(design, i)] : []), ...cases(decider(i)),
  ]));
  fillRows("chosen-limits", data.limits.map((limit, i) => {
    const cells = limitRow(limit, design.values[count + i], decider(count + i));
    return [...cells.slice(0, -1), ...cases(cells.at(-1))];
  }));
  const jobs = data.jobs.map((job, index) => [index + 1, ...job]).filter((job) => job[1] === id && job[3] !== "cancelled");
  const decides = (name) => indices(design.worst).filter((i) => name !== null && decider(i) === name).map((i) => data.outputs[i]);
  fillRows("chosen-jobs", jobs.map(([number, , oracle, status, name, directory]) => [
    String(number), oracle, ...cases([name, ...decides(name).map((goal) => `decides ${goal}`)].filter(Boolean).join("; ")), status, directoryLink(directory),
  ]));
  byId("chosen-count").textContent = `Its ${jobs.length} job${jobs.length === 1 ? "" : "s"}, and their directories`;
  view.selected = id;
  fillTable();
  drawFront();
  drawCurves();
}

if (data.designs.length) {
  const offered = new Set([...data.front, ...(baseline ? [baseline.id] : [])]);
  byId("selected").append(...[...offered].map((id) => new Option(`design ${id} (${standing(data.designs[id - 1])})`, id)));
  byId("selected").onchange = () => select(Number(byId("selected").value));
  byId("front").on("plotly_click", ({ points }) => points[0].customdata && select(points[0].customdata));
  select(data.suggested ?? baseline?.id ?? data.designs.length);
}
