// The spectrum, with a mark under each signal.
/* global hertz */
/* exported drawSpectrum, frequencyAt */
"use strict";

const AXIS_HEIGHT = 24;
const MIN_SPAN_DB = 12;

function drawSpectrum(canvas, spectrum, signals, followed) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const scale = window.devicePixelRatio;
  Object.assign(canvas, { width: width * scale, height: height * scale });
  const context = canvas.getContext("2d");
  const floor = height - AXIS_HEIGHT;
  const top = Math.max(MIN_SPAN_DB, ...spectrum.levels) + 2;
  const xOf = (frequency) => (width * (frequency - spectrum.low)) / (spectrum.high - spectrum.low);
  context.scale(scale, scale);

  for (const signal of signals.filter((each) => each.frequency && each.bandwidth)) {
    const left = xOf(signal.frequency - signal.bandwidth / 2);
    const wide = Math.max(xOf(signal.frequency + signal.bandwidth / 2) - left, 3);
    context.fillStyle = signal === followed ? "#d1005d" : signal.is_current ? "#4b2a85" : "#999";
    context.fillRect(left, floor + 1, wide, 7);
    if (signal === followed) {
      context.fillStyle = "#ffc2dc";
      context.fillRect(left - 2, 0, wide + 4, floor);
    }
  }

  context.beginPath();
  context.moveTo(0, floor);
  spectrum.levels.forEach((level, index) => {
    const x = (width * (index + 0.5)) / spectrum.levels.length;
    context.lineTo(x, floor * (1 - Math.max(level + 3, 0) / (top + 3)));
  });
  context.lineTo(width, floor);
  context.fillStyle = "#003c9e";
  context.fill();

  context.fillStyle = "#000";
  context.font = "13px sans-serif";
  context.fillText(`${Math.round(top)} dB`, 0, 12);
  context.fillText(hertz(spectrum.low, 3), 0, height - 2);
  context.textAlign = "right";
  context.fillText(hertz(spectrum.high, 3), width, height - 2);
}

function frequencyAt(canvas, spectrum, event) {
  const box = canvas.getBoundingClientRect();
  return spectrum.low + ((event.clientX - box.left) / box.width) * (spectrum.high - spectrum.low);
}
