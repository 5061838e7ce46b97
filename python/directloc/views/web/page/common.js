// Small tools that the other scripts share. Text reaches the page only as textContent.
/* exported byId, element, setText, syncChildren, hertz, metres, duration, bearingWords, bytesOf */
"use strict";

function byId(id) {
  return document.getElementById(id);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Gives `parent` one child for each item. Children are reused, so that a redraw loses no tap.
function syncChildren(parent, items, make, fill) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, index) => fill(parent.children[index] || parent.appendChild(make()), item));
}

function hertz(value, decimals = 4) {
  if (value >= 1e6) return `${(value / 1e6).toFixed(decimals)} MHz`;
  return value >= 1e3 ? `${Number((value / 1e3).toFixed(1))} kHz` : `${Math.round(value)} Hz`;
}

function metres(value) {
  if (value >= 1000) return `${Number((value / 1000).toPrecision(3))} km`;
  return `${value >= 10 ? Math.round(value) : Number(value.toPrecision(2))} m`;
}

function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function bearingWords(bearing, error) {
  const decimals = error < 2 ? 1 : 0;
  return `${bearing.toFixed(decimals)}°${error ? ` ± ${Math.max(error, 0.1).toFixed(decimals)}°` : ""}`;
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes;
}
