// Ties the views together, and keeps what the reader has chosen in the page's address.
function remember() {
  const { rows, selected, ...kept } = view;
  history.replaceState(null, "", `#${encodeURIComponent(JSON.stringify(kept))}`);
}

function recall() {
  Object.assign(view, { column: null, chosen: null, rival: null, filters: {}, menus: {} });
  try {
    const { column, ascending, chosen, rival, filters, menus } = JSON.parse(decodeURIComponent(location.hash.slice(1)));
    Object.assign(view, { column, ascending, chosen, rival, filters: { ...filters }, menus: { ...menus } });
  } catch {
    // The address holds no view.
  }
}

// In a large run, the plots that are off the screen wait until the reader pauses.
const PAUSE_MILLISECONDS = 400;
const undrawn = new Map();
let drawing;

function drawSoon(id, drawer) {
  const { top, bottom } = byId(id).getBoundingClientRect();
  undrawn.delete(id);
  if (data.designs.length <= MAX_MARKS || (top < innerHeight && bottom >= 0)) return drawer();
  undrawn.set(id, drawer);
  clearTimeout(drawing);
  drawing = setTimeout(drawNext, PAUSE_MILLISECONDS);
}

function drawNext() {
  const [id, drawer] = undrawn.entries().next().value ?? [];
  if (!undrawn.delete(id)) return;
  drawing = setTimeout(drawNext);
  drawer();
}

function follow() {
  view.selected = data.designs[view.chosen - 1]?.id ?? data.suggested ?? baseline?.id ?? (data.designs.length || null);
  showFilters();
  fillTable();
  drawSoon("front", drawFront);
  drawSoon("parallel", drawParallel);
  drawSoon("space", drawSpace);
  if (data.designs.length) fillChoice();
  remember();
}

function menu(id, labels, first) {
  if (labels) byId(id).replaceChildren(...labels.map((label) => new Option(label)));
  byId(id).selectedIndex = Math.min(view.menus[id] ?? first, byId(id).length - 1);
  byId(id).onchange = () => {
    view.menus[id] = byId(id).selectedIndex;
    if (id === "shown") Object.assign(view, { column: null, rows: PAGE });
    follow();
  };
}

let latest; // This page's data are shown.

function start(page) {
  latest = page;
  undrawn.clear();
  data = JSON.parse(page.getElementById("data").textContent);
  baseline = data.baseline && data.designs[data.baseline.id - 1];
  const [objectives, variables] = [data.objectives.map((o) => o.name), data.variables.map((v) => v.label)];
  ["across", "up"].forEach((id, position) => {
    menu(id, objectives, position);
    menu(`space-${id}`, variables, position);
  });
  menu("space-colour", ["by fate", ...data.outputs], 0);
  menu("shown", null, data.front.length ? 0 : 2);
  byId("axes").hidden = objectives.length < 3;
  byId("more").onclick = () => {
    view.rows += 5 * PAGE;
    fillTable();
  };
  if (data.designs.length) {
    byId("selected").onchange = () => select(Number(byId("selected").value));
    byId("rival").value = view.rival ?? "";
    byId("rival").oninput = () => {
      view.rival = byId("rival").valueAsNumber || null;
      follow();
    };
    byId("slicing").ontoggle = drawSlices;
    if (data.is_live) byId("what-if").ontoggle = fillLevers;
    data.curves.forEach((_, index) => byId(`curve-case-${index}`) && (byId(`curve-case-${index}`).onchange = drawCurves));
  }
  makeFilters();
  drawAll();
}

function drawAll() {
  follow();
  drawSoon("by-cost", () => ["by-cost", "by-time"].forEach((id) => drawFigure(id)));
  drawSoon("choices", drawChoices);
  drawSoon("timeline", drawTimeline);
  if (data.model) drawSoon("checks", drawModel);
  drawCases();
}

recall();
start(document);
byId("filtering").open = Object.keys(view.filters).length > 0;
addEventListener("popstate", () => {
  recall();
  start(latest);
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
if (data.is_live) poll();
