// The page asks for the last steps several times a second. That also shows what late data has changed.

import { Refusal, get, hasToken, setToken, systemPath, wholeHistory } from "./api.js";
import { draw } from "./chart.js";
import { offer, showClusters, showNodes } from "./panels.js";
import { drawPath } from "./path.js";
import { showProbabilities } from "./probabilities.js";

const MOST_NUMBERS = 40_000;
const MOST_SYSTEMS = 200;
const by = (id) => document.getElementById(id);

let systems = [];
let page = { steps: [], x: [], std: [] };
let isPaused = false;
let isLocked = false;
let latestRequest = 0;

const chosenSystem = () => systems.find((system) => system.name === by("system").value);
const windowSize = (system) => Math.min(Number(by("window").value), Math.ceil(MOST_NUMBERS / (system.states.length + (system.models ?? 0))));

function showConnection(text, tone) {
  Object.assign(by("connection"), { textContent: text, className: `badge ${tone}` });
}

function showCards() {
  by("login").hidden = !isLocked;
  by("node-card").hidden = isLocked;
  by("empty").hidden = isLocked || systems.length > 0;
  by("estimate").hidden = by("cluster-card").hidden = isLocked || !systems.length;
}

function showPage() {
  const state = by("state").selectedIndex;
  const all = page.steps.map((step, row) => ({ step, x: page.x[row][state], std: page.std[row][state] }));
  const points = all.filter(({ x, std }) => Number.isFinite(x) && Number.isFinite(std));
  const last = points.at(-1);
  const left = draw(by("chart"), points, chosenSystem()?.revisions ?? []);
  showPath();
  showProbabilities(page, left);
  const digits = last?.std && last.x ? Math.floor(Math.log10(Math.abs(last.x))) - Math.floor(Math.log10(2 * last.std)) + 2 : 4;
  by("value").textContent = last ? last.x.toPrecision(Math.min(15, Math.max(1, digits))) : "–";
  by("spread").textContent = last ? `± ${(2 * last.std).toPrecision(2)} (2 std)` : "";
  by("where").textContent = last ? `step ${last.step.toLocaleString("en")}${timeOf(last.step)}` : "";
}

function showPath() {
  const plane = page.covariance && chosenSystem()?.plane;
  by("path").hidden = !plane;
  if (!plane) return;
  const [i, j] = plane;
  const all = page.x.map((x, row) => ({ x: x[i], y: x[j], xStd: page.std[row][i], yStd: page.std[row][j], covariance: page.covariance[row] }));
  drawPath(by("path"), all.filter((point) => Object.values(point).every(Number.isFinite)));
}

function timeOf(step) {
  const { t0, dt } = chosenSystem() ?? {};
  const time = new Date(t0 ? Date.parse(t0) + 1000 * dt * step : NaN);
  return Number.isNaN(time.getTime()) ? "" : `, ${time.toISOString()}`;
}

// Only the answer to the latest request is shown, so a slow one cannot undo a click.
async function loadPage(query) {
  const [system, own] = [chosenSystem(), ++latestRequest];
  if (!system) return;
  try {
    const loaded = await get(systemPath(system.name, "estimates"), { ...query(windowSize(system)), plane: system.plane && true });
    if (own !== latestRequest || (isPaused && !loaded.steps.length)) return;
    page = loaded;
    by("problem").textContent = "";
    showPage();
  } catch (error) {
    if (error.status !== 422) throw error;
    by("problem").textContent = error.message;
  }
}

async function loadSurroundings() {
  const [listed, { nodes }] = [await get("v1/systems", { limit: MOST_SYSTEMS, prefix: by("prefix").value }), await get("v1/nodes")];
  by("finder").hidden = !listed.next && !by("prefix").value;
  by("prefix").setAttribute("aria-invalid", !listed.systems.length);
  if (listed.systems.length || !by("prefix").value) systems = listed.systems;
  offer(by("system"), systems.map((system) => system.name));
  const system = chosenSystem();
  offer(by("state"), system?.states ?? []);
  const revised = (system?.revisions ?? []).slice(-5).map((step) => step.toLocaleString("en"));
  by("revisions").textContent = revised.length ? `The model was revised at step ${revised.join(", ")} (dashed lines).` : "";
  showNodes(nodes);
  showCards();
  showConnection("connected", "good");
  if (system) showClusters((await get(systemPath(system.name, "clusters"))).clusters);
}

async function attempt(job) {
  try {
    await job();
  } catch (error) {
    if (error.status === 401) {
      isLocked = true;
      by("login-problem").textContent = hasToken() ? "That token was refused." : "";
      showConnection("locked", "doubtful");
      showCards();
    } else if (!(error instanceof Refusal) || error.status >= 429) {
      showConnection("reconnecting", "bad");
    }
  }
}

// The pause grows with the time that a round took, so the page never keeps the service busy.
async function repeat(job, milliseconds) {
  const began = performance.now();
  if (!isLocked && !document.hidden) await attempt(job);
  setTimeout(repeat, Math.min(2000, Math.max(milliseconds, 2 * (performance.now() - began))), job, milliseconds);
}

function setPaused(paused) {
  isPaused = paused;
  latestRequest++;
  by("pause").textContent = paused ? "Go live" : "Pause";
  by("later").disabled = !paused;
}

const middleStep = () => page.steps[page.steps.length >> 1] ?? 0;

by("pause").onclick = () => setPaused(!isPaused);
by("earlier").onclick = () => {
  setPaused(true);
  attempt(async () => {
    await loadPage((last) => ({ stop: middleStep() + 1, last }));
    if (page.steps.length < windowSize(chosenSystem())) await loadPage((limit) => ({ limit }));
  });
};
by("later").onclick = () =>
  attempt(async () => {
    await loadPage((limit) => ({ start: middleStep(), limit }));
    if (page.next === null) await loadPage((last) => ({ last }));
  });
by("window").onchange = () => attempt(() => loadPage((last) => ({ stop: isPaused ? (page.steps.at(-1) ?? 0) + 1 : null, last })));
by("state").onchange = window.onresize = showPage;
matchMedia("(prefers-color-scheme: dark)").onchange = showPage;
by("system").onchange = () => {
  setPaused(false);
  page = { steps: [], x: [], std: [] };
  showPage();
  attempt(loadSurroundings);
};
by("download").onclick = async () => {
  const name = by("system").value;
  by("download").disabled = true;
  await attempt(async () => {
    const href = URL.createObjectURL(await wholeHistory(name));
    Object.assign(document.createElement("a"), { href, download: `${name}.csv` }).click();
    setTimeout(URL.revokeObjectURL, 60_000, href);
  });
  by("download").disabled = false;
};
by("login").onsubmit = (event) => {
  event.preventDefault();
  setToken(by("token").value.trim());
  by("token").value = "";
  isLocked = false;
  attempt(loadSurroundings);
};

function showRecipes() {
  const url = new URL(".", location).href.slice(0, -1);
  const curl = `curl -H 'Content-Type: application/json'${hasToken() ? ' -H "Authorization: Bearer $LAINIOTIS_TOKEN"' : ""}`;
  by("simulate-line").textContent = `lainiotis simulate seismic --realtime --url ${url}`;
  by("curl-lines").textContent = [
    `${curl} -X PUT ${url}/v1/systems/room -d '{"F": [[1]], "Q": 0.01, "H": [[1], [1]], "R": [0.25, 1]}'`,
    `${curl} ${url}/v1/systems/room/measurements -d '{"start": 0, "z": [[20.1, 19.4], [20.3, null]]}'`,
  ].join("\n\n");
}

by("login").addEventListener("submit", showRecipes);
showRecipes();
repeat(loadSurroundings, 600);
repeat(() => isPaused || loadPage((last) => ({ last })), 100);
