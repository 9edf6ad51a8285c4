// The loop: read the address, ask the worker, draw, and ask again a little later.
//
// A view has a `title`, `requests(params, columns)`, which names the addresses it needs, and
// `render(params, columns, answers)`. Views keep no state: a control only changes the address.

import { ask, token } from "./api.js";
import { h, show } from "./dom.js";
import { masthead } from "./masthead.js";
import { empty, loading, notice, problemNotice, warnings } from "./notices.js";
import { currentRoute } from "./route.js";
import * as columnsView from "./views/columns.js";
import * as heatMapView from "./views/heat-map.js";
import * as pairView from "./views/pair.js";
import * as searchView from "./views/search.js";
import { signIn } from "./views/sign-in.js";

const VIEWS = new Map([
  ["columns", columnsView],
  ["pair", pairView],
  ["heatmap", heatMapView],
  ["search", searchView],
]);
const REFRESH_MS = 2000;
const REST_PER_WAIT = 3; // an open page keeps a slow worker busy a quarter of the time at most

const main = document.querySelector("main");
const answers = new Map(); // by address: {value, problem}; a value outlives an outage
let round = new AbortController();
let timer;
let paused = false;
let locked = false;

async function refresh() {
  clearTimeout(timer);
  round.abort();
  round = new AbortController();
  const { signal } = round;
  const started = performance.now();
  await Promise.all([fetchAnswer("v1/columns", signal), fetchAnswer("v1/status", signal)]);
  if (signal.aborted) return;
  const wanted = locked || answers.get("v1/columns").problem ? [] : Object.values(requests());
  await Promise.all(wanted.map((address) => fetchAnswer(address, signal)));
  if (signal.aborted || locked || paused || document.hidden) return;
  timer = setTimeout(refresh, Math.max(REFRESH_MS, REST_PER_WAIT * (performance.now() - started)));
}

async function fetchAnswer(address, signal) {
  const { value, problem } = await ask(address, signal);
  if (signal.aborted) return;
  const passing = problem && (problem.status === 0 || problem.status >= 500);
  answers.set(address, { value: passing ? answers.get(address)?.value : value, problem });
  if (problem?.status === 401) locked = true;
  draw();
}

function requests() {
  const { view, params } = currentRoute();
  const columns = answers.get("v1/columns")?.value;
  return (columns?.length && VIEWS.get(view)?.requests(params, columns)) || {};
}

function draw() {
  const { view } = currentRoute();
  const reachable = !answers.get("v1/columns")?.problem;
  document.title = `${VIEWS.get(view)?.title ?? "Not found"} · streamsketch`;
  show(document.querySelector("header"), masthead(VIEWS, view, { reachable, paused, locked }));
  show(main, locked ? signIn(Boolean(token.get())) : [troubles(), h("div.view", { id: view }, content())]);
}

function troubles() {
  const columns = answers.get("v1/columns");
  const status = answers.get("v1/status")?.value;
  if (columns?.problem && columns.value) {
    const { title, detail } = columns.problem;
    return h("div.notices", notice("error", title, `The figures below are the last received. ${detail}`));
  }
  // The other views' replies carry the store's warnings themselves.
  return warnings(currentRoute().view === "columns" || !columns?.value?.length ? status?.warnings : []);
}

function content() {
  const { view, params } = currentRoute();
  const { value: columns, problem } = answers.get("v1/columns") ?? {};
  if (!VIEWS.has(view)) return empty("There is no such view", "Choose one from the top of the page.");
  if (!columns) return problem ? problemNotice(problem) : loading();
  if (!columns.length) return columnsView.noColumns();
  const named = Object.entries(requests()).map(([name, address]) => [name, answers.get(address) ?? {}]);
  return VIEWS.get(view).render(params, columns, Object.fromEntries(named));
}

function navigate() {
  const kept = new Set(["v1/columns", "v1/status", ...Object.values(requests())]);
  for (const address of answers.keys()) if (!kept.has(address)) answers.delete(address);
  draw();
  // When the link that was followed is gone, the keyboard goes on from the top of the new view.
  if (document.activeElement === document.body) main.focus({ preventScroll: true });
  refresh();
}

/** The address after `control` has changed. `data-clears` names the parameters it makes moot. */
function addressAfter(control) {
  const { view, params } = currentRoute();
  for (const name of [control.name, ...(control.dataset.clears?.split(" ") ?? [])]) params.delete(name);
  for (const { type, checked, value } of document.getElementsByName(control.name)) {
    if (type === "checkbox" ? checked : value) params.append(control.name, value);
  }
  // A choice that the view made by default is written down, so that it cannot change later.
  for (const { name, value } of main.querySelectorAll("[data-pinned]")) params.set(name, value);
  return `#/${view}?${params}`;
}

const ACTIONS = {
  skip: () => main.focus(),
  pause() {
    paused = !paused;
    if (paused) {
      clearTimeout(timer);
      round.abort();
    } else refresh();
    draw();
  },
  "sign-out"() {
    token.forget();
    answers.clear();
    navigate();
  },
};

main.addEventListener("change", ({ target }) => {
  if (target.name && target.type !== "search") location.hash = addressAfter(target);
});
main.addEventListener("input", ({ target }) => {
  if (target.type !== "search") return;
  history.replaceState(null, "", addressAfter(target));
  draw();
});
main.addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(document.getElementById("token").value.trim());
  locked = false;
  answers.clear();
  navigate();
});
document.addEventListener("click", ({ target }) => ACTIONS[target.closest("button")?.dataset.action]?.());
document.addEventListener("keydown", ({ key, target }) => {
  const menu = key === "Escape" && target.closest("details.menu[open]");
  if (!menu) return;
  menu.open = false;
  menu.querySelector("summary").focus();
});
for (const type of ["pointerdown", "focusin"]) {
  document.addEventListener(type, ({ target }) => {
    for (const menu of main.querySelectorAll("details.menu[open]")) {
      // A click on a label inside the menu gives `main` the focus for a moment.
      if (!menu.contains(target) && (type === "pointerdown" || target !== main)) menu.open = false;
    }
  });
}
document.addEventListener("visibilitychange", () => document.hidden || paused || locked || refresh());
window.addEventListener("hashchange", ({ oldURL, newURL }) => {
  if (oldURL.split("?")[0] !== newURL.split("?")[0]) window.scrollTo(0, 0);
  navigate();
});

draw();
refresh();
