// Polls the server for its state, shows it, and sends the user's changes.
/* global FixMap, byId, drawSpectrum, duration, frequencyAt, setText, streetLayer */
/* global showDownloads, showFix, showSignals, showSites */
"use strict";

const POLL_MS = 300;
const RETRY_MS = 1000;
const LATE_MS = 2500;
const TIMEOUT_MS = 10000;

const saved = byId("saved") && JSON.parse(byId("saved").textContent);
// `chosen` is the number of the signal shown, `isPicked` says that the user chose it, and `isMoved`
// that the user has moved the map.
const view = { state: null, map: null, setting: "", streets: null, chosen: null, isPicked: false, isMoved: false };
const connection = { answered: performance.now(), trouble: "" };

function statusOf(state) {
  const waited = (performance.now() - connection.answered) / 1000;
  const when = state && state.time ? `, ${new Date(1000 * state.time).toLocaleString()}` : "";
  if (saved) return ["", `Saved map${when}`];
  if (connection.trouble || waited > LATE_MS / 1000) {
    return ["stale", `${connection.trouble || "No connection"}. Stale for ${duration(waited)}; trying again.`];
  }
  if (!state) return ["", "Connecting…"];
  if (state.ended) return ["", `The run has ended${when}`];
  if (state.silence === null) return ["", "Waiting for the sites…"];
  if (state.silence > state.patience) return ["stale", `Stale: no fix for ${duration(state.silence + waited)}.`];
  const { sites } = state.details[0];
  const working = sites.filter((site) => site.state !== "bad").length;
  return ["live", `Live · ${working} of ${sites.length} ${sites.length === 1 ? "site" : "sites"} working`];
}

function showStatus() {
  const [kind, words] = statusOf(view.state);
  byId("status").className = kind;
  document.body.classList.toggle("stale", kind === "stale");
  setText(byId("status"), words);
}

// Rebuilds the map if its scene changed, since the server may restart with another scenario.
function setUpMap({ scene, streets }) {
  const setting = JSON.stringify([scene, streets.url]);
  if (setting === view.setting) return;
  if (view.map) view.map.map.remove();
  Object.assign(view, { setting, map: new FixMap(byId("map"), scene, choose), isMoved: false });
  view.map.map.on("dragstart", () => setCentring(false));
  // Arrows have a length in pixels, so a zoom needs a redraw.
  view.map.map.on("zoomend", () => setTimeout(show));
  view.streets = streetLayer(streets);
  const isLocal = !streets.url.includes("://");
  view.streets.on("tileerror", () => (byId("streets-trouble").hidden = isLocal));
  // OpenStreetMap's policy asks for a Referer, which a page opened from a file cannot send.
  const isOffered = scene.on_earth && !(streets.link && location.protocol === "file:");
  const source = isLocal ? "" : ` from ${streets.url.split("/")[2]}, which then learns where you look`;
  setText(byId("streets-words"), `Streets${source}`);
  byId("streets-switch").hidden = !isOffered;
  byId("show-streets").checked = isOffered && streets.on;
}

function show() {
  const { state } = view;
  setUpMap(state);
  const wanted = view.chosen === null ? state.leading : view.chosen;
  const detail = state.details.find((each) => each.number === wanted) || state.details[0];
  const followed = state.signals.find((signal) => signal.number === detail.number);
  view.map.draw(state, followed, detail, byId("show-evidence").checked);
  const place = followed && followed.sources.length && followed.sources[0].at;
  if (place && isCentring()) view.map.map.panTo(place, { animate: false });
  else if (!view.isMoved && !view.map.showsAll()) view.map.showAll();
  if (byId("show-streets").checked) view.streets.addTo(view.map.map);
  else view.streets.remove();

  showFix(state, followed, detail);
  showSignals(state, followed);
  showSites(detail.sites);
  showDownloads(state.downloads || []);
  showTuning(state);
  if (state.spectrum) drawSpectrum(byId("spectrum"), state.spectrum, state.signals, followed);
  showStatus();
}

// Keeps showing the same signal if the user picked it, or while it is current and located.
// Otherwise it changes to `state.leading`, the server's choice.
function keepFollowing(state) {
  const followed = state.signals.find((signal) => signal.number === view.chosen);
  if (followed && (view.isPicked || (followed.is_current && followed.sources.length))) return;
  Object.assign(view, { chosen: state.leading, isPicked: false });
}

function choose(number) {
  Object.assign(view, { chosen: number, isPicked: true });
  if (saved) show();
}

function isCentring() {
  return byId("centre").getAttribute("aria-pressed") === "true";
}

function setCentring(isOn) {
  byId("centre").setAttribute("aria-pressed", isOn);
}

function showTuning({ tuning, can_forget: canForget }) {
  byId("radio").hidden = !tuning && !canForget;
  byId("tuning").hidden = !tuning;
  byId("forget").hidden = !canForget;
  for (const input of byId("tuning").querySelectorAll("input")) {
    input.parentElement.hidden = !tuning || !(input.name in tuning);
    // Set the default value, which does not overwrite what the user is typing.
    const value = input.parentElement.hidden ? "" : tuning[input.name];
    if (input.defaultValue !== value) input.defaultValue = value;
  }
}

async function fetchJson(path, options) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), TIMEOUT_MS);
  try {
    const response = await fetch(path, { ...options, signal: abort.signal });
    return response.ok ? { value: await response.json() } : { refusal: await response.text() };
  } catch (error) {
    return { refusal: "No connection" };
  } finally {
    clearTimeout(timer);
  }
}

async function send(path, body, done) {
  setText(byId("answer"), "Sending…");
  const headers = { "Content-Type": "application/json" };
  const { value, refusal } = await fetchJson(path, { method: "POST", headers, body: JSON.stringify(body) });
  byId("answer").className = value ? "" : "refused";
  setText(byId("answer"), value ? done : `Not done: ${refusal}`);
  return value;
}

function applyState(state) {
  view.state = state;
  keepFollowing(state);
  show();
}

async function poll() {
  const { value, refusal } = await fetchJson(view.chosen === null ? "state" : `state?signal=${view.chosen}`);
  setTimeout(poll, value && !value.ended && !document.hidden ? POLL_MS : value ? 2 * POLL_MS : RETRY_MS);
  connection.trouble = value ? "" : refusal.replace(/\.$/, "") || "No connection";
  if (!value) return showStatus();
  connection.answered = performance.now();
  return applyState(value);
}

// Runs `act` on the event and redraws, once the first state has arrived.
function onControl(id, event, act) {
  byId(id).addEventListener(event, (domEvent) => {
    if (!view.state) return;
    act(domEvent);
    show();
  });
}

onControl("signals", "click", ({ target }) => {
  const button = target.closest("button");
  if (button) choose(Number(button.value));
});
onControl("spectrum", "click", (event) => {
  const tapped = frequencyAt(byId("spectrum"), view.state.spectrum, event);
  const distance = (signal) => Math.abs(signal.frequency - tapped) - signal.bandwidth / 2;
  const [nearest] = view.state.signals.filter((each) => each.is_scanned).sort((a, b) => distance(a) - distance(b));
  if (nearest) choose(nearest.number);
  else if (view.state.tuning) {
    byId("tuning").elements.frequency.value = `${(tapped / 1e6).toFixed(3)} MHz`;
    byId("tuning").scrollIntoView({ block: "nearest" });
  }
});
onControl("show-all", "click", () => {
  setCentring(false);
  view.isMoved = false;
  view.map.showAll();
});
onControl("centre", "click", () => {
  setCentring(!isCentring());
  view.isMoved = true;
});
onControl("show-evidence", "change", () => {});
onControl("show-streets", "change", () => (byId("streets-trouble").hidden = true));
for (const event of ["pointerdown", "wheel", "keydown"]) {
  byId("map").addEventListener(event, () => (view.isMoved = true), { capture: true, passive: true });
}
byId("forget").addEventListener("click", () => send("forget", {}, "The memory is cleared."));
byId("tuning").addEventListener("submit", async (event) => {
  event.preventDefault();
  const changed = [...event.target.querySelectorAll("input")].filter((input) => input.value !== input.defaultValue);
  const typed = Object.fromEntries(changed.map((input) => [input.name, input.value]));
  if (await send("tune", typed, "Sent to the radios.")) event.target.reset();
});

if (saved) {
  view.state = saved;
  show();
  window.addEventListener("resize", show);
} else {
  poll();
  setInterval(showStatus, POLL_MS);
}
