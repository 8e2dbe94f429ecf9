// The sortable table of designs. It uses the helpers of plots.js.

function columns(designs) {
  const outputs = (key, prefix) => data.outputs.map((name, i) => [prefix + name, (d) => d[key]?.[i] ?? null, ...(key === "values" ? [(d) => valueText(d, i), (d) => exact(d, i)] : [])]);
  const predicted = byId("shown").value === "predicted";
  const change = (i) => (baseline && i < data.objectives.length ? [[`${data.outputs[i]} against the baseline`, (d) => changeFrom(d, i), (d) => (d === baseline ? "baseline" : changeText(d, i))]] : []);
  return [
    ...(predicted ? [] : [["design", (d) => d.id]]),
    ...(byId("shown").value === "all" || (!predicted && designs.includes(baseline)) ? [["standing", standing]] : []),
    ...(designs.some((d) => d.marks?.length) ? [["look at", (d) => d.marks.join("; ")]] : []),
    ...outputs("values", predicted ? "predicted " : "").flatMap((column, i) => [column, ...change(i)]),
    ...data.variables.map(({ label }, i) => [label, (d) => d.x[i]]),
    ...[...(predicted ? outputs("std", "std ") : []), ...outputs("smoothed", "smoothed ")].filter(([, value]) => designs.some((d) => value(d) !== null)),
  ];
}

// The headings are one stop of the Tab key, and so are the rows. The arrow keys move within each.
function rove(items, current, [back, forth]) {
  items.forEach((item, index) => {
    item.tabIndex = item === (current ?? items[0]) ? 0 : -1;
    item.addEventListener("keydown", (event) => {
      const next = { [back]: items[index - 1], [forth]: items[index + 1], Home: items[0], End: items.at(-1) }[event.key];
      if (!next) return;
      event.preventDefault();
      [item.tabIndex, next.tabIndex] = [-1, 0];
      next.focus();
    });
  });
}

function heading(name) {
  const [cell, button] = [document.createElement("th"), document.createElement("button")];
  button.textContent = button.dataset.column = name;
  if (view.column === name) cell.setAttribute("aria-sort", view.ascending ? "ascending" : "descending");
  cell.onclick = () => {
    Object.assign(view, { column: name, ascending: view.column !== name || !view.ascending });
    fillTable();
    remember();
  };
  cell.append(button);
  return cell;
}

// A variable may have the name of an objective, or of one of our own columns.
function distinct(all) {
  const seen = new Set();
  return all.map(([name, ...rest]) => {
    while (seen.has(name)) name += "_";
    seen.add(name);
    return [name, ...rest];
  });
}

const listed = () => (byId("shown").value === "all" ? data.designs : ofKind(byId("shown").value));

function fillTable() {
  const designs = listed().filter(passes);
  if (baseline && !data.baseline.is_infeasible && byId("shown").value === "front" && passes(baseline) && !designs.includes(baseline)) designs.unshift(baseline);
  const [table, all, focused] = [byId("designs"), distinct(columns(designs)), { ...document.activeElement.dataset }];
  const sorting = all.find(([name]) => name === view.column);
  if (sorting) {
    const [value, direction] = [sorting[1], view.ascending ? 1 : -1];
    // Blanks go last in both directions.
    designs.sort((a, b) => (value(a) === null) - (value(b) === null) || direction * ((value(a) > value(b)) - (value(a) < value(b))));
  }
  table.tHead.replaceChildren();
  table.tHead.insertRow().append(...all.map(([name]) => heading(name)));
  table.tBodies[0].replaceChildren();
  for (const design of designs.slice(0, view.rows)) {
    const row = table.tBodies[0].insertRow();
    row.classList.toggle(data.baseline?.is_infeasible ? "bad" : "baseline", design === baseline);
    row.classList.toggle("selected", design.id === view.selected);
    row.style.cursor = design.id ? "" : "default";
    if (design.id) {
      Object.assign(row, { onclick: () => select(design.id), onkeydown: (event) => void (event.key === "Enter" && select(design.id)) }); // false would cancel Tab
      row.dataset.design = design.id;
    }
    for (const [, value, text] of all) {
      Object.assign(row.insertCell(), { textContent: text ? text(design) : shown(value(design)), title: value(design) ?? "" });
    }
  }
  const [buttons, rows] = ["[data-column]", "[data-design]"].map((kind) => [...table.querySelectorAll(kind)]);
  const button = buttons.find(({ dataset }) => dataset.column === focused.column);
  const row = rows.find(({ dataset }) => dataset.design === (focused.design ?? String(view.selected)));
  rove(buttons, button, ["ArrowLeft", "ArrowRight"]);
  rove(rows, row, ["ArrowUp", "ArrowDown"]);
  (focused.design ? row ?? rows[0] : button)?.focus({ preventScroll: true });
  byId("more").hidden = designs.length <= view.rows;
  byId("download").onclick = () => download([all.map(([name]) => name), ...designs.map((design) => all.map(([, value, , saved]) => (saved ?? value)(design)))]);
}

// A spreadsheet would run some texts as formulas.
function csvCell(value) {
  return typeof value === "string" ? `"${(/^\s*[-=+@']/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"` : (value ?? "");
}

function download(rows) {
  const file = new Blob([rows.map((row) => `${row.map(csvCell).join(",")}\n`).join("")], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "designs.csv" }).click();
}
