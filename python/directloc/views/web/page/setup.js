// The set-up page: the form that makes a scenario, and the walk round the ring with a key fob.
/* global byId, element, fetchJson, post, remember, remembered, sentence, setShown, setText, setTheme, svgElement */
/* global syncChildren */
"use strict";

const ANTENNAS = 5;
const RING_RADIUS = 72;
const WATCH_MS = 500;

const form = byId("answers");
// `state` is the server's. `checks` counts the questions about the ring, so that a late answer is dropped.
const setup = { state: null, checks: 0 };

function drawAntennas() {
  for (let number = 0; number < ANTENNAS; number++) {
    const angle = (2 * Math.PI * number) / ANTENNAS;
    const transform = `translate(${RING_RADIUS * Math.sin(angle)} ${-RING_RADIUS * Math.cos(angle)})`;
    const antenna = svgElement("g", { class: "antenna", transform });
    antenna.append(svgElement("circle", { r: 17 }), svgElement("text", {}));
    setText(antenna.lastChild, String(number));
    byId("ring").append(antenna);
  }
  byId("walk").append(...[...byId("ring").children].filter((part) => !part.id).map((part) => part.cloneNode(true)));
}

// A phone's number pad may have only a decimal comma.
function withPoint(text) {
  return text.replace(/^(\s*\d+),(\d+)/, "$1.$2");
}

function answers() {
  return Object.fromEntries([...new FormData(form)].map(([name, text]) => [name, withPoint(text)]));
}

async function checkRing() {
  const { mount, radius, frequency } = answers();
  setShown(byId("gpsd"), mount === "gpsd");
  setShown(byId("heading"), mount === "still");
  setShown(byId("insecure"), mount === "phone" && !window.isSecureContext);
  const number = ++setup.checks;
  const { value } = radius && frequency ? await post("control/setup", { step: "check", radius, frequency }) : {};
  if (number !== setup.checks) return;
  setText(byId("ring-warning"), value ? value.warning : "");
  setText(byId("radius-words"), value ? `radius ${Number((100 * value.radius).toFixed(1))} cm` : "radius");
}

// Sends a step, with every button off meanwhile. A refusal is shown in the element `troubleId`.
async function takeStep(body, troubleId) {
  const buttons = document.querySelectorAll("button");
  for (const button of buttons) button.disabled = true;
  const { value, refusal } = await post("control/setup", body);
  for (const button of buttons) button.disabled = false;
  if (value) showState(value);
  if (refusal || troubleId !== "walk-words") {
    byId(troubleId).className = "warning";
    setText(byId(troubleId), sentence(refusal));
  }
  return value;
}

function showWalk({ measured, verdict }) {
  const places = byId("places").querySelectorAll("button");
  for (const button of places) button.setAttribute("aria-pressed", measured.includes(button.value));
  const progress = measured.length ? `Heard on ${measured.length} of ${places.length} sides. Walk on.` : "";
  byId("walk-words").className = !verdict ? "" : verdict.is_right ? "right" : "warning";
  setText(byId("walk-words"), verdict ? verdict.words : progress);
  setShown(byId("correct"), verdict && verdict.antennas);
}

function showState(state) {
  setup.state = state;
  setShown(byId("earlier"), state.earlier.length && !state.saved);
  syncChildren(byId("earlier-files"), state.earlier, () => element("button"), setText);
  setText(byId("folder"), `The scenario is saved as a new file in ${state.folder}.`);
  setText(byId("saved-words"), `Found the Kraken, with Heimdall ${state.protocol}. Saved as ${state.saved}.`);
  setText(byId("saved-warning"), state.warning || "");
  showWalk(state);
}

function showForm(isShown) {
  setShown(form, isShown);
  setShown(byId("saved"), !isShown);
  window.scrollTo(0, 0);
}

async function start(file, troubleId) {
  if (!(await takeStep({ step: "start", file }, troubleId))) return;
  for (const button of document.querySelectorAll("button")) button.disabled = true;
  setText(byId("start"), "Starting…");
}

// Once the run has begun, the same address serves the map.
async function watch() {
  const { value } = await fetchJson("state");
  if (value && !value.controls.setup) return location.reload();
  if (value && !setup.state) {
    const state = value.controls.setup;
    for (const name of ["frequency", "bandwidth"]) if (state[name]) form.elements[name].value = state[name];
    showState(state);
    showForm(!state.saved);
  }
  return setTimeout(watch, WATCH_MS);
}

form.addEventListener("input", checkRing);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  byId("save-trouble").className = "";
  setText(byId("save-trouble"), "Looking for the Kraken…");
  if (!(await takeStep({ step: "save", ...answers() }, "save-trouble"))) return;
  // The map then asks for this phone's position at once.
  remember("gps", answers().mount === "phone" ? "car" : "");
  showForm(false);
});
byId("places").addEventListener("click", ({ target: { value: place } }) => {
  if (!place) return;
  byId("walk-words").className = "";
  setText(byId("walk-words"), "Listening. Keep the button down…");
  takeStep({ step: "measure", place, frequency: withPoint(byId("fob").value) }, "walk-words");
});
byId("correct").addEventListener("click", () => takeStep({ step: "correct" }, "walk-words"));
byId("back").addEventListener("click", () => showForm(true));
byId("start").addEventListener("click", () => start(setup.state.saved, "start-trouble"));
byId("earlier-files").addEventListener("click", ({ target }) => {
  if (target.matches("button")) start(target.textContent, "earlier-trouble");
});

setTheme(remembered("theme"));
drawAntennas();
checkRing();
watch();
