"use strict";
// The sortable table of designs. It uses the helpers of plots.js.

function columns(designs) {
  const outputs = (key, prefix) => data.outputs.map((name, i) => [prefix + name, (d) => d[key]?.[i] ?? null]);
  const predicted = byId("shown").value === "predicted";
  const change = (i) => (baseline && i < data.objectives.length ? [["against the baseline", (d) => changeFrom(d, i), (d) => (d === baseline ? "baseline" : changeText(d, i))]] : []);
  return [
    ...(predicted ? [] : [["design", (d) => d.id]]),
    ...(byId("shown").value === "all" ? [["standing", standing]] : []),
    ...(designs.some((d) => d.marks?.length) ? [["look at", (d) => d.marks.join("; ")]] : []),
    ...outputs("values", predicted ? "predicted " : "").flatMap((column, i) => [column, ...change(i)]),
    ...data.variables.map(({ label }, i) => [label, (d) => d.x[i]]),
    ...(predicted ? outputs("std", "std ") : []),
    ...(designs.some((d) => d.smoothed) ? outputs("smoothed", "smoothed ") : []),
  ];
}

function heading(name, index) {
  const [cell, button] = [document.createElement("th"), document.createElement("button")];
  button.textContent = name;
  if (view.column === index) cell.setAttribute("aria-sort", view.ascending ? "ascending" : "descending");
  cell.onclick = () => {
    Object.assign(view, { column: index, ascending: view.column !== index || !view.ascending });
    fillTable();
    byId("designs").tHead.querySelectorAll("button")[index].focus();
  };
  cell.append(button);
  return cell;
}

function fillTable() {
  const designs = [...(byId("shown").value === "all" ? data.designs : ofKind(byId("shown").value))];
  if (baseline && byId("shown").value === "front" && !designs.includes(baseline)) designs.unshift(baseline);
  const [table, all] = [byId("designs"), columns(designs)];
  if (view.column !== null) {
    const [value, direction] = [all[view.column][1], view.ascending ? 1 : -1];
    // Blanks go last in both directions.
    designs.sort((a, b) => (value(a) === null) - (value(b) === null) || direction * ((value(a) > value(b)) - (value(a) < value(b))));
  }
  table.tHead.replaceChildren();
  table.tHead.insertRow().append(...all.map(([name], index) => heading(name, index)));
  table.tBodies[0].replaceChildren();
  for (const design of designs.slice(0, view.rows)) {
    const row = table.tBodies[0].insertRow();
    row.classList.toggle("baseline", design === baseline);
    row.classList.toggle("selected", design.id === view.selected);
    if (design.id) row.onclick = () => select(design.id);
    for (const [, value, text] of all) {
      Object.assign(row.insertCell(), { textContent: text ? text(design) : shown(value(design)), title: value(design) ?? "" });
    }
  }
  byId("more").hidden = designs.length <= view.rows;
}

byId("shown").value = ofKind("front").length ? "front" : "all";
byId("shown").onchange = () => {
  Object.assign(view, { column: null, rows: PAGE });
  fillTable();
};
byId("more").onclick = () => {
  view.rows += 5 * PAGE;
  fillTable();
};
fillTable();
