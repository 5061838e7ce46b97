// The text beside the map: the fix, the signals, the sites and the downloads.
/* global bearingWords, byId, duration, element, hertz, syncChildren, metres, setText */
/* exported showFix, showSignals, showSites, showDownloads */
"use strict";

function degreesOf([lat, lon]) {
  return [lat.toFixed(6), L.Util.wrapNum(lon, [-180, 180], true).toFixed(6)];
}

function navigationLink(at) {
  const place = degreesOf(at).join(",");
  const isApple = /iPhone|iPad|Macintosh/.test(navigator.userAgent);
  return isApple ? `https://maps.apple.com/?daddr=${place}` : `geo:${place}?q=${place}`;
}

function placeWords(source, scene) {
  if (!source.at) return `Bearing ${bearingWords(source.azimuth, source.error)}`;
  if (scene.on_earth) return degreesOf(source.at).join(", ");
  const decimals = source.ellipse && source.ellipse.semi_major < 2 ? 2 : 0;
  const [east, north] = source.metres.map((value) => value.toFixed(decimals));
  return `${east} m east, ${north} m north`;
}

function errorWords(source, sources) {
  // Sources are numbered from 1, as the fix's warnings number them.
  const words = sources.length > 1 ? [`Source ${sources.indexOf(source) + 1}`] : [];
  if (source.id !== null) words.push(`Track ${source.id}`);
  if (source.ellipse) words.push(`95% within ${metres(source.ellipse.semi_major)}`);
  if (source.speed >= 0.5) words.push(`${(3.6 * source.speed).toFixed(0)} km/h towards ${source.course.toFixed(0)}°`);
  return words.join(" · ");
}

function fixWords(signal) {
  if (signal.is_placed && signal.is_heard) return "";
  if (signal.is_placed || !signal.sources.length) return `${signal.words}.`;
  return `${signal.words}. This is where it was ${duration(signal.placed_ago)} ago.`;
}

function fixTitle({ frequency, bandwidth }, { title }) {
  const parts = [frequency && hertz(frequency), bandwidth && `${hertz(bandwidth)} wide`].filter(Boolean);
  if (title) return `${parts[0] || "The fix"}, from ${title}`;
  return parts.join(", ") || "Latest fix";
}

function showFix(state, signal, detail) {
  setText(byId("fix-title"), signal ? fixTitle(signal, detail) : state.spectrum ? "No signal yet" : "No fix yet");
  setText(byId("fix-words"), signal ? fixWords(signal) : "");
  const makeRow = () => {
    const link = Object.assign(element("a", "Navigate"), { className: "button primary", rel: "noreferrer" });
    return element("li", element("div", element("b"), element("span")), link);
  };
  syncChildren(byId("sources"), signal ? signal.sources : [], makeRow, (row, source) => {
    const link = row.querySelector("a");
    setText(row.querySelector("b"), placeWords(source, state.scene));
    setText(row.querySelector("span"), errorWords(source, signal.sources));
    link.hidden = !(source.at && state.scene.on_earth);
    if (!link.hidden) link.href = navigationLink(source.at);
  });
  syncChildren(byId("warnings"), detail.warnings, () => element("li"), setText);
}

function signalWords(signal) {
  const ellipse = signal.is_placed && signal.sources[0].ellipse;
  const place = ellipse ? `± ${metres(ellipse.semi_major)}` : signal.is_placed ? "bearing" : "no place";
  const level = signal.snr_db === null ? [] : [`${signal.snr_db.toFixed(0)} dB`];
  const isSilent = !signal.is_heard && signal.heard_ago !== null;
  const heard = isSilent ? [`${duration(signal.heard_ago)} ago`] : [hertz(signal.bandwidth), ...level];
  return [...heard, place].map((part) => part.replace(/ /g, "\u00a0")).join(" · ");
}

function showSignals(state, followed) {
  const signals = state.signals.filter((signal) => signal.is_scanned);
  byId("band").hidden = !signals.length && !state.spectrum;
  byId("spectra").hidden = byId("close-up").hidden = !state.spectrum;
  setText(byId("band-title"), signals.length ? `Signals heard: ${signals.length}` : "Spectrum");
  const makeRow = () => element("li", element("button", element("b"), element("span")));
  syncChildren(byId("signals"), signals, makeRow, ({ firstChild: button }, signal) => {
    button.value = signal.number;
    button.setAttribute("aria-pressed", signal === followed);
    button.classList.toggle("quiet", !signal.is_heard);
    setText(button.firstChild, hertz(signal.frequency));
    setText(button.lastChild, signalWords(signal));
  });
}

function showSites(sites) {
  const makeRow = () => element("li", element("b"), element("span"), element("p"));
  syncChildren(byId("sites"), sites, makeRow, (row, site) => {
    const figures = [];
    if (site.snr_db !== null) figures.push(`SNR ${site.snr_db.toFixed(0)} dB`);
    if (site.bearing !== null) figures.push(bearingWords(site.bearing, site.bearing_error));
    row.className = site.state;
    [site.name, figures.join(" · "), site.words].forEach((text, index) => setText(row.children[index], text));
  });
}

function showDownloads(downloads) {
  byId("log").hidden = !downloads.length;
  const makeLink = () => Object.assign(element("a"), { className: "button" });
  syncChildren(byId("downloads"), downloads, makeLink, (link, [name, label]) => {
    Object.assign(link, { href: `log/${encodeURIComponent(name)}`, download: name });
    setText(link, label);
  });
}
