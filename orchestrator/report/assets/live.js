// What only a page from `orchestrator watch` does.
const POLL_MILLISECONDS = 700;
let version = null; // of the page that is shown

async function ask(path, question) {
  try {
    const answer = await fetch(path + location.search, question && { method: "POST", body: JSON.stringify(question) });
    if (!answer.ok) throw new Error(answer.statusText);
    return await answer.json();
  } catch {
    return { error: "`orchestrator watch` does not answer; this page is no longer live." };
  }
}

// Sections that hold the reader's state stay where they are, so that they keep the focus too.
function replacePage(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html");
  const [main, sections] = [document.querySelector("main"), [...fresh.querySelector("main").children]];
  const kept = new Map([...main.children].map((own) => [own.dataset.kept, own]));
  const wanted = sections.map((own) => (own.dataset.kept && kept.get(own.dataset.kept)) || own);
  const [top, open] = [scrollY, [...main.querySelectorAll("details[id][open]")].map(({ id }) => id)];
  const stops = (root) => [...root.querySelectorAll("a, summary, button")];
  const focused = document.activeElement.closest("main [id]");
  const place = focused && stops(focused).indexOf(document.activeElement);
  for (const old of [...main.children].filter((own) => !wanted.includes(own))) {
    old.querySelectorAll(".js-plotly-plot").forEach(Plotly.purge);
    old.remove();
  }
  wanted.forEach((own, i) => main.children[i] !== own && main.insertBefore(own, main.children[i] ?? null));
  for (const id of open) byId(id)?.setAttribute("open", "");
  start(fresh);
  if (focused && !focused.isConnected && byId(focused.id)) stops(byId(focused.id))[place]?.focus({ preventScroll: true });
  scrollTo(scrollX, top);
}

async function poll() {
  const news = await ask("news", { version });
  if (news.page) replacePage(news.page);
  version = news.version ?? version;
  byId("forecast").textContent = news.error ?? news.forecast;
  fillRows("running", (news.running ?? []).map(([job, ...cells]) => [job, ...cells.slice(0, -1), element("pre", { textContent: cells.at(-1) })]));
  setTimeout(poll, POLL_MILLISECONDS);
}

function fillLevers() {
  const design = data.designs[view.selected - 1];
  if (!byId("what-if")?.open || byId("levers").dataset.design === String(design.id)) return;
  byId("levers").dataset.design = design.id;
  byId("levers").replaceChildren();
  const x = Object.fromEntries(data.variables.map(({ name }, i) => [name, design.x[i]]));
  data.variables.forEach(({ name, label, choices, bounds, log }) => {
    const move = (value) => predict(Object.assign(x, { [name]: value }));
    const row = byId("levers").appendChild(element("p", { className: "field" }));
    const field = choices ? element("select") : element("input", { type: "number", step: "any" });
    field.append(...(choices ?? []).map((choice) => new Option(choice)));
    Object.assign(field, { value: x[name] ?? "", ariaLabel: label, onchange: () => field.value !== "" && move(choices ? field.value : field.valueAsNumber) });
    row.append(element("span", { textContent: label }), field);
    if (choices) return;
    const [forth, back] = log ? [Math.log, Math.exp] : [Number, Number];
    const [min, max] = bounds.map(forth);
    const oninput = () => move(Number((field.value = back(slider.valueAsNumber).toPrecision(6))));
    const slider = element("input", { type: "range", min, max, step: "any", value: forth(x[name] ?? bounds[0]), ariaLabel: `${label} slider`, oninput });
    row.append(slider);
  });
  predict(x);
}

let questions = 0;

async function predict(x) {
  const number = ++questions;
  const found = await ask("predict", { x });
  if (number !== questions) return;
  const where = Object.entries(found.x ?? {}).map(([name, value]) => `${name} = ${shown(value)}`);
  byId("prediction-note").textContent = found.error ?? `At ${where.join(", ")}.${found.failed ? ` The nearest design that was run, ${found.failed}, failed. This one may too, and the prediction is then not to be trusted.` : ""}`;
  fillRows("prediction", (found.rows ?? []).map(([label, value, std]) => [label, shown(value), std === null ? "" : `± ${shown(2 * std, 2)}`]));
}
