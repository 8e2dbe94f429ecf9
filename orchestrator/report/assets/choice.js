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

function limitRow({ name, low, high }, value, decidedBy, isPartial) {
  const sides = [[low, value - low], [high, high - value]].filter(([edge]) => edge !== null);
  const [edge, margin] = sides.sort((a, b) => a[1] - b[1])[0];
  const limit = low === null ? `at most ${shown(high)}` : high === null ? `at least ${shown(low)}` : `${shown(low)} to ${shown(high)}`;
  const text = `${margin < 0 ? "broken by " : ""}${shown(Math.abs(margin), 3)}${isPartial ? ", in the cases run so far" : ""}`;
  return [name, shown(value) + (isPartial ? " so far" : ""), limit, value === null ? "not measured" : marked(text, margin >= 0), decidedBy];
}

function directoryLink(directory) {
  const href = directory.split("/").map(encodeURIComponent).join("/");
  return directory && Object.assign(document.createElement("a"), { textContent: directory, href: `./${href}/${data.is_live ? location.search : ""}` });
}

function fillComparison(design) {
  const rival = data.designs[view.rival - 1];
  byId("rival").setAttribute("aria-invalid", Boolean(view.rival && !rival));
  const row = (label, a, b) => [label, String(a ?? ""), String(b ?? ""), typeof a === "number" && typeof b === "number" ? signed(a - b, 5) : ""];
  [design, rival].forEach((own, i) => (byId("comparison").tHead.rows[0].cells[i + 1].textContent = own ? `design ${own.id} (${standing(own)})` : ""));
  fillRows("comparison", rival ? [
    ...data.outputs.map((label, i) => row(label, exact(design, i), exact(rival, i))),
    ...data.variables.map(({ label }, i) => row(label, design.x[i], rival.x[i])),
  ] : []);
}

async function copyValues(design) {
  const x = Object.fromEntries(data.variables.map(({ name }, i) => [name, design.x[i]]));
  const values = Object.fromEntries(data.names.map((name, i) => [name, design.so_far.includes(i) ? null : design.values[i]]));
  const text = JSON.stringify({ design: design.id, x, values });
  try {
    await navigator.clipboard.writeText(text);
    byId("copied").textContent = "copied";
  } catch {
    byId("copied").textContent = text; // to be copied by hand, where the browser refuses
  }
}

function select(id) {
  const isNew = id !== view.chosen;
  view.chosen = id;
  if (isNew) history.pushState(null, "", location.href);
  follow();
}

function fillChoice() {
  const [id, design] = [view.selected, data.designs[view.selected - 1]];
  const offered = new Set([...ofKind("front").filter(passes), ...(baseline ? [baseline] : []), design]);
  byId("selected").replaceChildren(...[...offered].map((own) => new Option(`design ${own.id} (${standing(own)})`, own.id)));
  const own = data.jobs.map((job, index) => [index + 1, ...job]).filter((job) => job[1] === id);
  byId("why-selected").textContent = [
    id !== data.suggested ? "" : data.front.length ? "It is the recommended design." : "It came nearest to being feasible.",
    design.kind === "failed" ? "A job of it failed; the cause is under Failed attempts." : "",
    ...own.filter(([number]) => data.pruned[number]).map(([number]) => `Job ${number} was ${data.pruned[number]}.`),
    design.values.some((value) => value !== null) ? "These are measured values." : "It has no measured value.",
  ].join(" ");
  byId("copy").onclick = () => copyValues(design);
  byId("copied").textContent = "";
  fillComparison(design);
  const count = data.objectives.length;
  const decider = (i) => data.case_names[i]?.[design.worst[i]];
  byId("selected").value = id;
  const base = (key, i) => (baseline ? [key === "x" ? shown(baseline.x[i]) : valueText(baseline, i)] : []);
  const cases = (cell) => (data.case_names.some(Boolean) ? [cell] : []);
  fillRows("chosen-variables", data.variables.map((v, i) => [v.label, String(design.x[i] ?? "not active"), ...base("x", i)]));
  fillRows("chosen-objectives", data.objectives.map((o, i) => [
    o.name, valueText(design, i), ...base("values", i), ...(baseline ? [changeOf(design, i)] : []), ...cases(decider(i)),
  ]));
  fillRows("chosen-limits", data.limits.map((limit, i) => {
    const cells = limitRow(limit, design.values[count + i], decider(count + i), design.so_far.includes(count + i));
    return [...cells.slice(0, -1), ...cases(cells.at(-1))];
  }));
  const jobs = data.jobs.map((job, index) => [index + 1, ...job]).filter((job) => (job[1] === id || job[6]?.includes(id)) && job[3] !== "cancelled");
  const decides = (name) => indices(design.worst).filter((i) => name !== null && decider(i) === name).map((i) => data.outputs[i]);
  fillRows("chosen-jobs", jobs.map(([number, owner, oracle, status, name, directory]) => [
    owner === id ? String(number) : `${number}, shared with design ${owner}`, oracle, ...cases([name, ...decides(name).map((goal) => `decides ${goal}`)].filter(Boolean).join("; ")), status, directoryLink(directory),
  ]));
  byId("chosen-count").textContent = jobs.length === 1 ? "Its 1 job, and its directory" : `Its ${jobs.length} jobs, and their directories`;
  drawCurves();
  drawSlices();
  fillLevers();
}

async function drawSlices() {
  if (!byId("slicing").open) return;
  const id = view.selected;
  byId("slices-note").textContent = "Asking the model.";
  const found = data.is_live ? await ask("slices", { design: id }) : data.slices[id];
  if (id !== view.selected) return;
  const missing = found?.error ?? "This page has them only for the best designs. `orchestrator watch` has them for any.";
  byId("slices-note").textContent = found?.data ? "Predictions, with two deviations either side. Where jobs fail, they rest on no measurement." : missing;
  byId("slices").hidden = !found?.data;
  if (!found?.data) return;
  const { data: traces, layout } = themed(found);
  byId("slices").style.minWidth = `${160 * layout.grid.columns}px`;
  for (const key of Object.keys(layout).filter((key) => /^[xy]axis/.test(key))) Object.assign(layout[key], { gridcolor: colour("rule"), zeroline: false, automargin: true });
  draw("slices", traces, layout.height, { ...layout, uirevision: id });
}
