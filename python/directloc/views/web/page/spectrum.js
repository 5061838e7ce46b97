// The spectrum with a mark under each signal, and the waterfall of the spectra that came before.
/* global byId, colours, hertz */
/* exported showSpectra, frequencyAt */
"use strict";

const AXIS_HEIGHT = 24;
const MIN_SPAN_DB = 12;
// About 30 seconds.
const WATERFALL_ROWS = 100;
// A close-up spans this many of the signal's widths, and at least this many bins.
const [CLOSE_UP_WIDTHS, CLOSE_UP_BINS] = [8, 48];
// From the noise to the strongest signal, as red, green and blue.
const WATERFALL_COLOURS = [[0, 0, 24], [20, 50, 170], [0, 190, 190], [255, 230, 40], [255, 255, 255]];

// `rows` are the spectra of `band`, newest first. `shown` is the part that is drawn, as [low, high] in Hz.
const spectra = { band: "", count: null, rows: [], shown: [0, 1] };

const SHADES = Array.from({ length: 256 }, (_, shade) => {
  const place = (shade / 256) * (WATERFALL_COLOURS.length - 1);
  const [below, above] = WATERFALL_COLOURS.slice(Math.floor(place));
  return [...below.map((part, index) => part + (place % 1) * (above[index] - part)), 255];
});

function addRow(spectrum, count) {
  const band = [spectrum.low, spectrum.high, spectrum.levels.length].join();
  // The count goes back when a recording is wound back.
  if (band !== spectra.band || count < spectra.count) Object.assign(spectra, { band, count: null, rows: [] });
  if (count === spectra.count) return;
  spectra.count = count;
  spectra.rows = [Int16Array.from(spectrum.levels), ...spectra.rows.slice(0, WATERFALL_ROWS - 1)];
}

// The first bin to draw, and the one after the last.
function shownBins({ low, high, levels }, signal) {
  if (!signal || !signal.frequency) return [0, levels.length];
  const perHertz = levels.length / (high - low);
  const count = Math.min(Math.max(CLOSE_UP_WIDTHS * signal.bandwidth * perHertz, CLOSE_UP_BINS), levels.length);
  const first = Math.min(Math.max((signal.frequency - low) * perHertz - count / 2, 0), levels.length - count);
  return [Math.floor(first), Math.floor(first + count)];
}

// The highest level in each of `columns` equal parts, so that a narrow signal is not missed.
function peaks(levels, columns) {
  const highest = new Int16Array(columns).fill(-99);
  for (let bin = 0; bin < levels.length; bin++) {
    const column = Math.floor((bin * columns) / levels.length);
    if (levels[bin] > highest[column]) highest[column] = levels[bin];
  }
  return highest;
}

function drawWaterfall(canvas, rows, top) {
  const image = new ImageData(rows[0].length, WATERFALL_ROWS);
  rows.forEach((row, y) => row.forEach((level, x) => {
    const shade = SHADES[Math.floor((255 * Math.max(level, 0)) / top)];
    for (let part = 0; part < 4; part++) image.data[4 * (y * row.length + x) + part] = shade[part];
  }));
  Object.assign(canvas, { width: image.width, height: image.height });
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function drawSpectrum(canvas, levels, top, signals, followed) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [low, high] = spectra.shown;
  const scale = window.devicePixelRatio;
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const context = canvas.getContext("2d");
  const floor = height - AXIS_HEIGHT;
  const xOf = (frequency) => (width * (frequency - low)) / (high - low);
  context.scale(scale, scale);

  for (const signal of signals.filter((each) => each.frequency && each.bandwidth)) {
    const left = xOf(signal.frequency - signal.bandwidth / 2);
    const wide = Math.max(xOf(signal.frequency + signal.bandwidth / 2) - left, 3);
    context.fillStyle = signal === followed ? colours.fix : signal.is_heard ? colours.other : colours.silent;
    context.fillRect(left, floor + 1, wide, 7);
    context.globalAlpha = 0.25;
    if (signal === followed) context.fillRect(left - 2, 0, wide + 4, floor);
    context.globalAlpha = 1;
  }

  context.beginPath();
  context.moveTo(0, floor);
  levels.forEach((level, index) => {
    context.lineTo((width * (index + 0.5)) / levels.length, floor * (1 - Math.max(level + 3, 0) / (top + 3)));
  });
  context.lineTo(width, floor);
  context.fillStyle = colours.accent;
  context.fill();

  context.fillStyle = colours.ink;
  context.font = "13px sans-serif";
  context.fillText(`${top} dB`, 0, 12);
  context.fillText(hertz(low, 3), 0, height - 3);
  context.textAlign = "right";
  context.fillText(hertz(high, 3), width, height - 3);
}

function showSpectra({ spectrum, spectrum_count: count, signals }, followed, isCloseUp) {
  addRow(spectrum, count);
  const [first, end] = shownBins(spectrum, isCloseUp && followed);
  const binWidth = (spectrum.high - spectrum.low) / spectrum.levels.length;
  spectra.shown = [first, end].map((bin) => spectrum.low + bin * binWidth);
  const columns = Math.max(Math.min(end - first, byId("spectrum").clientWidth), 1);
  const rows = spectra.rows.map((row) => peaks(row.subarray(first, end), columns));
  const top = Math.max(MIN_SPAN_DB, ...rows.map((row) => Math.max(...row))) + 2;
  drawSpectrum(byId("spectrum"), rows[0], top, signals, followed);
  drawWaterfall(byId("waterfall"), rows, top);
}

function frequencyAt(event) {
  const box = byId("spectrum").getBoundingClientRect();
  const [low, high] = spectra.shown;
  return low + ((event.clientX - box.left) / box.width) * (high - low);
}
