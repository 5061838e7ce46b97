// Small tools that the other scripts share. Text reaches the page only as textContent.
/* exported byId, element, svgElement, setText, setShown, syncChildren, hertz, metres, duration, bearingWords */
/* exported bytesOf, fetchJson, post, remembered, remember, sentence, colours, setTheme */
"use strict";

// The server closes a connection that is idle for 15 s.
const TIMEOUT_MS = 14000;
const COLOUR_NAMES = "paper ink faint line accent fix other silent course good doubtful bad".split(" ");

// The theme's colours by their names in the style sheet, for what is drawn without it.
const colours = {};

function byId(id) {
  return document.getElementById(id);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function svgElement(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// SVG elements have no `hidden` property, so this sets the attribute.
function setShown(node, isShown) {
  node.toggleAttribute("hidden", !isShown);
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

function sentence(text) {
  return text ? `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.` : "";
}

// Gives { value }, or { refusal } with the server's reason.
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

function post(path, body) {
  const headers = { "Content-Type": "application/json" };
  return fetchJson(path, { method: "POST", headers, body: JSON.stringify(body) });
}

// A browser may forbid storage. A choice then lasts only until the page is loaded again.
function remembered(name) {
  try {
    return localStorage.getItem(name);
  } catch (error) {
    return null;
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(name, value);
  } catch (error) {
    // See `remembered`.
  }
}

// "dark", "light", or null to do as the system does. Returns whether it is dark.
function setTheme(theme) {
  const isDark = theme ? theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  document.documentElement.classList.toggle("dark", isDark);
  const style = getComputedStyle(document.documentElement);
  for (const name of COLOUR_NAMES) colours[name] = style.getPropertyValue(`--${name}`).trim();
  return isDark;
}
