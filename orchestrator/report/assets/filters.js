// Ranges on goals and variables, which every view of the designs obeys.
let quantities = new Map();

function passes(design) {
  return Object.entries(view.filters).every(([key, filter]) => {
    if (!quantities.has(key)) return true;
    const value = quantities.get(key).value(design);
    return Array.isArray(filter) ? value !== null && value >= (filter[0] ?? -Infinity) && value <= (filter[1] ?? Infinity) : value === filter;
  });
}

function setFilter(key, filter) {
  if (filter === null || (Array.isArray(filter) && filter.every((end) => end === null))) delete view.filters[key];
  else view.filters[key] = filter;
  byId("filtering").open = true;
  follow();
}

const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

function filterFields(key, { label, choices }) {
  if (choices) {
    const menu = element("select", { ariaLabel: label, onchange: () => setFilter(key, choices[menu.selectedIndex - 1] ?? null) });
    menu.append(new Option("any"), ...choices.map((choice) => new Option(choice)));
    return [menu];
  }
  const oninput = () => setFilter(key, ends.map((end) => (end.value === "" ? null : Number(end.value))));
  const ends = ["from", "to"].map((placeholder) => element("input", { type: "number", step: "any", placeholder, ariaLabel: `${label} ${placeholder}`, oninput }));
  return ends;
}

function makeFilters() {
  if (byId("filters").children.length) return;
  quantities = new Map([
    ...data.outputs.map((label, i) => [`goal ${label}`, { label, value: (d) => d.values[i] }]),
    ...data.variables.map(({ label, choices }, i) => [`variable ${label}`, { label, choices, value: (d) => d.x[i] }]),
  ]);
  for (const [key, quantity] of quantities) {
    quantity.fields = filterFields(key, quantity);
    byId("filters").appendChild(element("p", { className: "field" })).append(element("span", { textContent: quantity.label }), ...quantity.fields);
  }
  byId("clear").onclick = () => {
    view.filters = {};
    follow();
  };
}

function showFilters() {
  for (const [key, { fields, choices }] of quantities) {
    if (choices) fields[0].selectedIndex = choices.indexOf(view.filters[key]) + 1;
    else fields.forEach((field, end) => field !== document.activeElement && (field.value = view.filters[key]?.[end] ?? ""));
  }
  const isFiltered = Object.keys(view.filters).length;
  byId("filter-count").textContent = isFiltered ? `(${listed().filter(passes).length} of ${listed().length} listed designs pass)` : "";
}
