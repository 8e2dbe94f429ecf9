// The sortable table of designs. It uses the helpers of plots.js.

function columns(designs) {
  const outputs = (key, prefix) => data.outputs.map((name, i) => [prefix + name, (d) => d[key]?.[i] ?? null, key === "values" && ((d) => valueText(d, i))]);
  const predicted = byId("shown").value === "predicted";
  const change = (i) => (baseline && i < data.objectives.length ? [["against the baseline", (d) => changeFrom(d, i), (d) => (d === baseline ? "baseline" : changeText(d, i))]] : []);
  return [
    ...(predicted ? [] : [["design", (d) => d.id]]),
    ...(byId("shown").value === "all" ? [["standing", standing]] : []),
    ...(designs.some((d) => d.marks?.length) ? [["look at", (d) => d.marks.join("; ")]] : []),
    ...outputs("values", predicted ? "predicted " : "").flatMap((column, i) => [column, ...change(i)]),
    ...data.variables.map(({ label }, i) => [label, (d) => d.x[i]]),
    ...[...(predicted ? outputs("std", "std ") : []), ...outputs("smoothed", "smoothed ")].filter(([, value]) => designs.some((d) => value(d) !== null)),
  ];
}

function heading(name, index) {
  const [cell, button] = [document.createElement("th"), document.createElement("button")];
  button.textContent = name;
  if (view.column === index) cell.setAttribute("aria-sort", view.ascending ? "ascending" : "descending");
  cell.onclick = () => {
    Object.assign(view, { column: index, ascending: view.column !== index || !view.ascending });
    fillTable();
    remember();
    byId("designs").tHead.querySelectorAll("button")[index].focus();
  };
  cell.append(button);
  return cell;
}

const listed = () => (byId("shown").value === "all" ? data.designs : ofKind(byId("shown").value));

function fillTable() {
  const designs = listed().filter(passes);
  if (baseline && !data.baseline.is_infeasible && byId("shown").value === "front" && passes(baseline) && !designs.includes(baseline)) designs.unshift(baseline);
  const [table, all, focused] = [byId("designs"), columns(designs), document.activeElement.dataset?.design];
  if (all[view.column]) {
    const [value, direction] = [all[view.column][1], view.ascending ? 1 : -1];
    // Blanks go last in both directions.
    designs.sort((a, b) => (value(a) === null) - (value(b) === null) || direction * ((value(a) > value(b)) - (value(a) < value(b))));
  }
  table.tHead.replaceChildren();
  table.tHead.insertRow().append(...all.map(([name], index) => heading(name, index)));
  table.tBodies[0].replaceChildren();
  for (const design of designs.slice(0, view.rows)) {
    const row = table.tBodies[0].insertRow();
    row.classList.toggle(data.baseline?.is_infeasible ? "bad" : "baseline", design === baseline);
    row.classList.toggle("selected", design.id === view.selected);
    row.style.cursor = design.id ? "" : "default";
    if (design.id) {
      Object.assign(row, { tabIndex: 0, onclick: () => select(design.id), onkeydown: (event) => void (event.key === "Enter" && select(design.id)) }); // false would cancel Tab
      row.dataset.design = design.id;
    }
    for (const [, value, text] of all) {
      Object.assign(row.insertCell(), { textContent: text ? text(design) : shown(value(design)), title: value(design) ?? "" });
    }
  }
  if (focused) table.querySelector(`[data-design="${focused}"]`)?.focus({ preventScroll: true });
  byId("more").hidden = designs.length <= view.rows;
  byId("download").onclick = () => download([all.map(([name]) => name), ...designs.map((design) => all.map(([, value]) => value(design)))]);
}

// A spreadsheet would run some texts as formulas.
function csvCell(value) {
  return typeof value === "string" ? `"${(/^\s*[-=+@']/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"` : (value ?? "");
}

function download(rows) {
  const file = new Blob([rows.map((row) => `${row.map(csvCell).join(",")}\n`).join("")], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "designs.csv" }).click();
}
