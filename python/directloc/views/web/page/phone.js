// What the phone itself does: give its GPS position to a car, and keep its screen on.
/* global byId, element, post, remember, remembered, sentence, setText, syncChildren */
/* exported gps, showPhone */
"use strict";

const NEEDS_HTTPS = "needs a secure page; start directloc with --https";
// A browser reports nothing while the phone stands still, so then the last fix is sent again.
const [REPEAT_MS, STANDING_METRES_A_SECOND] = [1500, 1];

// `site` is the name of the car that this phone is in, or "" if its GPS is off.
const gps = { site: "", id: Math.random().toString(36).slice(2), watch: null, last: null, sentAt: 0, trouble: "" };
const awake = { lock: null, isAsking: false };

async function sendFix() {
  const { fix: { coords, timestamp }, cameAt } = gps.last;
  gps.sentAt = performance.now();
  const { refusal } = await post("control/gps", {
    site: gps.site,
    phone: gps.id,
    time: (timestamp + gps.sentAt - cameAt) / 1000,
    lat: coords.latitude,
    lon: coords.longitude,
    accuracy: coords.accuracy,
    ...(coords.altitude === null ? {} : { alt: coords.altitude }),
  });
  Object.assign(gps, { trouble: gps.site && refusal ? refusal : "" });
}

function takeFix(fix) {
  gps.last = { fix, cameAt: performance.now() };
  sendFix();
}

function loseFix(error) {
  const isDenied = error.code === error.PERMISSION_DENIED;
  if (isDenied) useGpsFor("");
  gps.last = null;
  gps.trouble = isDenied ? "allow this page your location, in the browser's settings" : "the phone has no position";
}

function useGpsFor(site) {
  if (gps.watch !== null) navigator.geolocation.clearWatch(gps.watch);
  Object.assign(gps, { site: window.isSecureContext ? site : "", watch: null, last: null });
  gps.trouble = !site ? "" : gps.site ? "waiting for this phone's GPS" : `a phone's GPS ${NEEDS_HTTPS}`;
  remember("gps", gps.site);
  if (!gps.site) return;
  gps.watch = navigator.geolocation.watchPosition(takeFix, loseFix, { enableHighAccuracy: true, maximumAge: 0 });
}

function repeatWhileStanding() {
  // A hidden page is told of no movement, so its last fix may be far behind.
  if (document.hidden) gps.last = null;
  const isStanding = gps.last && !(gps.last.fix.coords.speed >= STANDING_METRES_A_SECOND);
  if (isStanding && performance.now() - gps.sentAt > REPEAT_MS) sendFix();
}

// The browser takes the lock back whenever the page is hidden, so this is called again and again.
async function keepAwake(isWanted) {
  const isHeld = Boolean(awake.lock && !awake.lock.released);
  const why = window.isSecureContext ? "is refused by this browser" : NEEDS_HTTPS;
  const unheld = navigator.wakeLock && !isWanted ? "Keep the screen on" : `Keeping the screen on ${why}`;
  setText(byId("awake-words"), isHeld ? "The screen stays on" : unheld);
  if (!navigator.wakeLock || awake.isAsking || isWanted === isHeld) return;
  awake.isAsking = true;
  const request = isWanted ? navigator.wakeLock.request("screen") : awake.lock.release();
  Object.assign(awake, { lock: await request.catch(() => null), isAsking: false });
}

// `site` is the one whose view the guide shows, if any.
function showPhone(state, site, isLive) {
  const cars = state.controls.gps || [];
  if (!gps.site && cars.includes(remembered("gps"))) useGpsFor(remembered("gps"));
  const makeSwitch = () => {
    const box = Object.assign(element("input"), { type: "checkbox" });
    return Object.assign(element("label", box, element("span")), { className: "switch" });
  };
  syncChildren(byId("gps-switches"), cars, makeSwitch, ({ firstChild: box, lastChild: words }, name) => {
    Object.assign(box, { value: name, checked: name === gps.site });
    setText(words, `This phone's GPS is the position of ${name}`);
  });
  setText(byId("gps-trouble"), sentence(gps.trouble));
  byId("gps-now").hidden = !(site && site.needs === "position" && cars.includes(site.name) && !gps.site);
  byId("gps-now").value = site ? site.name : "";
  byId("awake-switch").hidden = !isLive;
  keepAwake(isLive && byId("awake").checked && !document.hidden);
}

byId("gps-switches").addEventListener("change", ({ target }) => useGpsFor(target.checked ? target.value : ""));
byId("gps-now").addEventListener("click", ({ target }) => useGpsFor(target.value));
setInterval(repeatWhileStanding, REPEAT_MS / 3);
