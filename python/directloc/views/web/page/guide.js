// The driver's view: a compass with the front at the top, and the distance and direction to the fix.
/* global bearingWords, byId, bytesOf, hertz, metres, setShown, setText, svgElement, syncChildren */
/* exported showGuide */
"use strict";

// In the units of the compass's picture.
const [DIAL_RADIUS, RECENT_RADIUS] = [88, 76];
const NEEDLE = "M0 -82l15 34h-9v54h-12v-54h-9z";

function onDial(degrees, radius) {
  const angle = (degrees * Math.PI) / 180;
  return `${(radius * Math.sin(angle)).toFixed(1)},${(-radius * Math.cos(angle)).toFixed(1)}`;
}

// Turns a part of a picture clockwise, or hides it if the angle is null.
function turn(node, degrees) {
  setShown(node, degrees !== null);
  if (degrees !== null) node.setAttribute("transform", `rotate(${degrees.toFixed(1)})`);
}

function sideWords(degrees) {
  const right = Math.round((((degrees % 360) + 540) % 360) - 180);
  if (right === 0 || Math.abs(right) === 180) return right ? "behind" : "ahead";
  return `${Math.abs(right)}° ${right > 0 ? "right" : "left"}`;
}

// The evidence for each azimuth, as an outline that reaches the dial where it is best.
function lobes(evidence, front) {
  if (!evidence || !evidence.azimuths) return "";
  const [first, last] = evidence.azimuths;
  const levels = bytesOf(evidence.levels);
  const step = (last - first) / Math.max(levels.length - 1, 1);
  const rim = Array.from(levels, (level, index) => onDial(first + step * index - front, (DIAL_RADIUS * level) / 255));
  return `0,0 ${rim.join(" ")}`;
}

// A direction finder has a needle for each of its sources, and a car one for the strongest wave.
function needlesOf(site, signal) {
  if (site.moves) return site.needle === null ? [] : [site.needle];
  return signal ? signal.sources.map((source) => source.azimuth - site.front) : [];
}

function showCompass(site, signal, needles, evidence, knowsNorth) {
  const isSilent = !(signal && signal.is_heard);
  byId("compass").parentElement.classList.toggle("silent", isSilent);
  syncChildren(byId("needles"), needles, () => svgElement("path", { d: NEEDLE }), turn);
  const dots = site.recent_bearings.map((degrees) => `M${onDial(degrees, RECENT_RADIUS)}h0`);
  byId("recent").setAttribute("d", dots.join(""));
  byId("lobes").setAttribute("points", lobes(evidence, site.front));
  turn(byId("north"), knowsNorth ? -site.front : null);
  const toFix = site.fix_course === null || site.front === null ? null : site.fix_course - site.front;
  turn(byId("fix-mark"), toFix);
  turn(byId("fix-arrow").firstChild, toFix);
  setShown(byId("fix-arrow"), toFix !== null);
  // With no fix the large words say the same.
  const hasWords = needles.length && site.fix_metres !== null;
  setText(byId("needle-words"), !hasWords ? "" : isSilent ? signal.words : `Signal ${sideWords(needles[0])}`);
}

// The large words, the smaller ones below them, and the note below those.
function reading(site, signal, needles, knowsNorth) {
  if (!signal) return ["–", "", "No signal yet"];
  const [source] = signal.sources;
  const silence = signal.is_heard ? "" : signal.words;
  if (site.fix_metres !== null) {
    const error = source.ellipse ? `± ${metres(source.ellipse.semi_major)}` : "";
    return [metres(site.fix_metres), site.fix_words, signal.is_placed ? error : `${error}, an old fix`];
  }
  if (!needles.length) return ["–", "", signal.words];
  if (site.moves) return [sideWords(needles[0]), "", silence || "No distance yet"];
  const bearing = bearingWords(source.azimuth, source.error);
  const note = signal.is_placed ? silence : signal.words;
  return [bearing, knowsNorth ? `from north, or ${sideWords(needles[0])}` : "clockwise from antenna 0", note];
}

// `site` is the car or the direction finder whose view this is.
function showGuide(site, signal, evidence, scene) {
  // A scenario that does not place or turn its ring counts its bearings from antenna 0.
  const knowsNorth = site.front !== null && (site.moves || scene.on_earth || site.front !== 0);
  const needles = needlesOf(site, signal);
  showCompass(site, signal, needles, evidence, knowsNorth);
  const [large, smaller, note] = reading(site, signal, needles, knowsNorth);
  const level = signal && signal.snr_db !== null && `${signal.snr_db.toFixed(0)} dB`;
  const tuned = signal && signal.frequency && hertz(signal.frequency, 3);
  setText(byId("guide-signal"), [tuned, level].filter(Boolean).join(" · ").replace(/ (dB|MHz)/g, "\u00a0$1"));
  setText(byId("distance"), large);
  byId("distance").classList.toggle("long", large.length > 6);
  setText(byId("direction"), smaller);
  setText(byId("guide-words"), note);
  setText(byId("advice"), site.advice ? `${site.advice}.` : "");
}

for (let degrees = 0; degrees < 360; degrees += 30) {
  const inner = DIAL_RADIUS - (degrees % 90 ? 8 : 18);
  byId("ticks").append(svgElement("path", { d: `M${onDial(degrees, DIAL_RADIUS)}L${onDial(degrees, inner)}` }));
}
