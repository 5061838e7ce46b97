// Polls the server for its state, and hands it to the parts of the page.
/* global Camera, FixMap, advancePlayer, byId, duration, fetchJson, frequencyAt, gps, offerFrequency, player */
/* global remember, remembered, sentence, setText, setTheme, showControls, showDownloads, showFix, showGuide */
/* global showPhone, showPlayer, showSignals, showSites, showSound, showSpectra, streetLayer */
"use strict";

const POLL_MS = 300;
const RETRY_MS = 1000;
const LATE_MS = 2500;
const NEEDS_WORDS = { position: "no GPS position", heading: "heading not yet known" };

const saved = byId("saved") && JSON.parse(byId("saved").textContent);
// `chosen` is the number of the signal shown, and `isPicked` says that the user chose it.
const view = { state: null, map: null, camera: null, setting: "", streets: null, chosen: null, isPicked: false };
const connection = { answered: performance.now(), trouble: "" };

function liveStatus({ details: [{ sites }], controls: { record } }) {
  const working = sites.filter((site) => site.state !== "bad").length;
  const needy = sites.find((site) => site.needs);
  if (!working) return ["failed", sites.length === 1 ? "The radio is not working" : "No site is working"];
  const words = [
    "Live",
    sites.length > 1 && `${working} of ${sites.length} sites working`,
    needy && NEEDS_WORDS[needy.needs],
    record && (record.is_on ? "●\u00a0recording" : record.fault && "the recording has stopped"),
  ];
  const isWell = working === sites.length && !needy && !(record && record.fault);
  return [isWell ? "live" : "doubtful", words.filter(Boolean).join(" · ")];
}

function statusOf(state) {
  const waited = (performance.now() - connection.answered) / 1000;
  const when = state && state.time ? `, ${new Date(1000 * state.time).toLocaleString()}` : "";
  if (saved) return ["", `Saved map${when}`];
  if (connection.trouble || waited > LATE_MS / 1000) {
    return ["stale", `${connection.trouble || "No connection"}. Stale for ${duration(waited)}; trying again.`];
  }
  if (!state) return ["", "Connecting…"];
  if (state.replay) return ["", `${state.ended ? "Replay ended" : player.isPlaying ? "Replay" : "Paused"}${when}`];
  if (state.ended) return ["", `The run has ended${when}`];
  const hasFailed = state.details[0].sites.every((site) => site.state === "bad");
  if (state.silence === null && !hasFailed) return ["", "Waiting for the sites…"];
  if (state.silence > state.patience) return ["stale", `Stale: no fix for ${duration(state.silence + waited)}.`];
  return liveStatus(state);
}

function showStatus() {
  const [kind, words] = statusOf(view.state);
  byId("status").className = kind;
  document.body.classList.toggle("stale", kind === "stale");
  setText(byId("status"), words);
}

// Rebuilds the map if its scene changed, since the server may restart with another scenario.
function setUpMap({ scene, streets }, hasCar) {
  const setting = JSON.stringify([scene, streets.url]);
  if (setting === view.setting) return;
  if (view.map) view.map.map.remove();
  Object.assign(view, { setting, map: new FixMap(byId("map"), scene, choose) });
  view.camera = new Camera(view.map, hasCar ? "car" : "all");
  // Arrows and labels are laid out in pixels, so a zoom needs a redraw.
  view.map.map.on("zoomend", () => setTimeout(show));
  view.streets = streetLayer(streets);
  const isLocal = !streets.url.includes("://");
  view.streets.on("tileerror", () => (byId("streets-trouble").hidden = isLocal));
  // OpenStreetMap's policy asks for a Referer, which a page opened from a file cannot send.
  const isOffered = scene.on_earth && !(streets.link && location.protocol === "file:");
  const source = isLocal ? "" : ` from ${streets.url.split("/")[2]}, which then learns where you look`;
  setText(byId("streets-words"), `Streets${source}`);
  byId("streets-switch").hidden = !isOffered;
  byId("show-streets").checked = isOffered && (streets.on || remembered("streets") === streets.url);
}

// The site whose view the guide shows: this phone's car, or the first car, or a direction finder.
function guidedSite(scene, sites) {
  const cars = saved ? [] : sites.filter((site) => site.moves);
  return cars.find((site) => site.name === gps.site) || cars[0] || (scene.finds_direction ? sites[0] : null);
}

function showMap(state, followed, detail, car) {
  setUpMap(state, Boolean(car));
  view.map.draw(state, followed, detail, byId("show-evidence").checked);
  view.camera.aim(car && car.at, followed && followed.sources.length && followed.sources[0].at);
  if (byId("show-streets").checked) view.streets.addTo(view.map.map);
  else view.streets.remove();
  for (const button of byId("views").querySelectorAll("[value]")) {
    button.setAttribute("aria-pressed", button.value === view.camera.mode);
    button.hidden = button.value === "car" ? !car : button.value === "fix" && state.scene.finds_direction;
  }
}

function show() {
  const { state, state: { scene } } = view;
  const wanted = view.chosen === null ? state.leading : view.chosen;
  const detail = state.details.find((each) => each.number === wanted) || state.details[0];
  const followed = state.signals.find((signal) => signal.number === detail.number);
  const site = guidedSite(scene, detail.sites);
  // A map that is not on the earth is of use only for positions in metres.
  const hasMap = scene.on_earth || (!scene.finds_direction && detail.sites.some((each) => each.at));
  document.body.classList.toggle("guided", Boolean(site));
  document.body.classList.toggle("compass-first", Boolean(site) && (scene.finds_direction || !hasMap));
  document.body.classList.toggle("no-map", !hasMap);
  byId("guide").hidden = !site;
  byId("chart").hidden = !hasMap;
  showPlayer(state.replay);
  showPhone(state, site, !saved && !state.replay);
  if (site) {
    showGuide(site, followed, byId("show-evidence").checked && detail.evidence, scene);
    const trouble = site.state === "bad" || site.has_troubles || site.needs ? site.words : "";
    setText(byId("guide-trouble"), (site.needs === "position" && sentence(gps.trouble)) || trouble);
  }
  if (hasMap) showMap(state, followed, detail, site && site.moves ? site : null);
  showFix(state, followed, detail);
  showSignals(state, followed);
  showSites(detail.sites);
  showDownloads(state.downloads || []);
  showControls(state);
  showSound(state, followed, detail.sites);
  if (state.spectrum) showSpectra(state, followed, byId("close-up").getAttribute("aria-pressed") === "true");
  showStatus();
}

// Keeps showing the same signal if the user picked it, while it is current and located, or once a car has
// begun to hunt it. Otherwise it changes to `state.leading`, the server's choice.
function keepFollowing({ signals, details: [{ sites }], leading }) {
  const followed = signals.find((signal) => signal.number === view.chosen);
  const isDrive = sites.some((site) => site.moves);
  const isKept = ({ is_current: isCurrent, sources }) => (isDrive ? isCurrent || sources[0] : isCurrent && sources[0]);
  if (followed && (view.isPicked || isKept(followed))) return;
  Object.assign(view, { chosen: leading, isPicked: false });
}

function choose(number) {
  Object.assign(view, { chosen: number, isPicked: true });
  if (saved) show();
}

function applyState(state) {
  view.state = { controls: {}, ...state };
  if (!saved) keepFollowing(state);
  show();
}

async function poll() {
  const query = new URLSearchParams(view.chosen === null ? {} : { signal: view.chosen });
  if (!view.state || view.state.replay) query.set("at", advancePlayer());
  const { value, refusal } = await fetchJson(`state?${query}`);
  setTimeout(poll, !value ? RETRY_MS : document.hidden ? 2 * POLL_MS : POLL_MS);
  connection.trouble = value ? "" : refusal.replace(/\.$/, "") || "No connection";
  if (!value) return showStatus();
  connection.answered = performance.now();
  // The command has been started again with no scenario, and now serves the set-up page.
  return value.controls.setup ? location.reload() : applyState(value);
}

// Runs `act` on the event and redraws, once the first state has arrived.
function onControl(id, event, act) {
  byId(id).addEventListener(event, (domEvent) => {
    if (!view.state) return;
    act(domEvent);
    show();
  });
}

function showTheme(theme = remembered("theme")) {
  byId("dark").checked = setTheme(theme);
  // The grid is drawn again whenever the map moves.
  if (view.map) view.map.map.fire("move");
}

onControl("signals", "click", ({ target }) => {
  const button = target.closest("button");
  if (button) choose(Number(button.value));
});
onControl("spectra", "click", (event) => {
  const tapped = frequencyAt(event);
  const distance = (signal) => Math.abs(signal.frequency - tapped) - signal.bandwidth / 2;
  const [nearest] = view.state.signals.filter((each) => each.is_scanned).sort((a, b) => distance(a) - distance(b));
  if (nearest) choose(nearest.number);
  else if (view.state.tuning) offerFrequency(tapped);
});
onControl("close-up", "click", ({ target }) => {
  target.setAttribute("aria-pressed", target.getAttribute("aria-pressed") !== "true");
});
onControl("views", "click", ({ target }) => target.value && view.camera.setMode(target.value));
onControl("zoom-in", "click", () => view.map.map.zoomIn());
onControl("zoom-out", "click", () => view.map.map.zoomOut());
onControl("show-evidence", "change", () => {});
onControl("show-streets", "change", ({ target }) => {
  byId("streets-trouble").hidden = true;
  remember("streets", target.checked ? view.state.streets.url : "");
});
onControl("dark", "change", ({ target }) => {
  remember("theme", target.checked ? "dark" : "light");
  showTheme(target.checked ? "dark" : "light");
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => showTheme());
// The camera keeps still under the user's fingers.
byId("map").addEventListener("pointerdown", () => view.camera && (view.camera.isHeld = true), { capture: true });
for (const event of ["pointerup", "pointercancel"]) {
  window.addEventListener(event, () => view.camera && (view.camera.isHeld = false), { capture: true });
}

showTheme();
if (saved) {
  applyState(saved);
  window.addEventListener("resize", show);
} else {
  poll();
  setInterval(showStatus, POLL_MS);
}
