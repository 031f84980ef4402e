// Polls the controller and fills the panels. Names go into the page through textContent only.
import { drawCache, drawShares, drawTopology } from "./charts.js";

const POLL_MS = 750;
const HISTORY_SECONDS = 120;
const ALARMING = new Set(["down", "drop", "declined", "lost", "overloaded"]);

const element = (id) => document.getElementById(id);
const history = []; // {time, shares}, oldest first
let portChosen = false;

function make(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function drawTable(target, { columns, numeric, rows }) {
  const table = document.createElement("table");
  const align = (column) => (numeric[column] ? "number" : "");
  table.insertRow().append(...columns.map((name, column) => make("th", name, align(column))));
  for (const row of rows) {
    table.insertRow().append(...row.map((text, column) => make("td", text, ALARMING.has(text) ? "bad" : align(column))));
  }
  // Left alone while it is the same, so that its text can be selected.
  if (!target.firstChild?.isEqualNode(table)) target.replaceChildren(...(rows.length ? [table] : []));
}

// Until the user chooses, follow the port that drops the most.
function offerPorts(shares) {
  const select = element("port");
  const ports = [...new Set(history.flatMap((sample) => Object.keys(sample.shares)))].sort();
  const shown = select.value;
  if (ports.join() !== [...select.options].map((option) => option.value).join()) {
    select.replaceChildren(...ports.map((port) => new Option(port, port, false, port === shown)));
  }
  const pressure = (port) => (shares[port] ?? []).reduce((sum, share) => sum + share.offered - 0.9 * share.delivered, 0);
  for (const port of portChosen ? [] : ports) {
    if (pressure(port) > 1.5 * pressure(select.value)) select.value = port;
  }
  select.hidden = !ports.length;
}

function draw(state) {
  history.push({ time: state.time, shares: state.shares });
  while (history[0].time < state.time - HISTORY_SECONDS) history.shift();
  const troubled = state.nodes.filter((node) => node.trouble).map((node) => node.name);
  showStatus(troubled.length ? `waiting for ${troubled.slice(0, 5).join(", ")}` : "all switches ready", troubled.length > 0);
  element("summary").textContent = [state.title, state.summary].filter(Boolean).join(": ");
  offerPorts(state.shares);
  drawTopology(element("topology"), state.nodes, state.links);
  drawShares(element("shares"), history, element("port").value);
  drawCache(element("cache"), state.cache);
  for (const [name, grid] of Object.entries(state.tables)) drawTable(element(name), grid);
}

function showStatus(text, bad) {
  element("status").textContent = text;
  element("status").classList.toggle("bad", bad);
}

async function poll() {
  const state = await fetch("state", { signal: AbortSignal.timeout(20000) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(poll, POLL_MS);
  document.querySelector("main").classList.toggle("stale", !state);
  if (!state) showStatus("the controller does not answer", true);
  else if (state.time !== history.at(-1)?.time) draw(state);
}

element("port").addEventListener("change", () => {
  portChosen = true;
  drawShares(element("shares"), history, element("port").value);
});
poll();
