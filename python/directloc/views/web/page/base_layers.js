// The base layers of the map: a coordinate grid, and street tiles if they are switched on.
/* global colours, element */
/* exported MAX_ZOOM, gridLayer, streetLayer */
"use strict";

const MAX_ZOOM = 25;
const GRID_PIXELS = 110;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// Lines of latitude and longitude, or of metres where the scenario has no place on earth.
function gridLayer(map, scene) {
  const canvas = element("canvas");
  const perDegree = scene.on_earth ? 1 : scene.metres_a_degree;
  canvas.id = "grid";
  map.createPane("grid").style.zIndex = 150;
  map.getPane("grid").append(canvas);

  function eachLine(low, high, pixels, drawLine) {
    const step = roundStep(((high - low) * perDegree * GRID_PIXELS) / pixels);
    const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    for (let n = Math.ceil((low * perDegree) / step); n * step <= high * perDegree; n++) {
      const value = scene.on_earth ? L.Util.wrapNum(n * step, [-180, 180], true) : n * step;
      drawLine((n * step) / perDegree, value.toFixed(decimals) + (scene.on_earth ? "°" : " m"));
    }
  }

  function draw() {
    const { x: width, y: height } = map.getSize();
    if (!width || !height) return;
    const bounds = map.getBounds();
    const scale = window.devicePixelRatio;
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    Object.assign(canvas, { width: width * scale, height: height * scale });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
    const context = canvas.getContext("2d");
    context.scale(scale, scale);
    context.font = "12px sans-serif";
    const mark = (box, label, x, y) => {
      context.fillStyle = colours.line;
      context.fillRect(...box);
      context.fillStyle = colours.faint;
      context.fillText(label, x, y);
    };
    eachLine(bounds.getWest(), bounds.getEast(), width, (lon, label) => {
      const { x } = map.latLngToContainerPoint([bounds.getNorth(), lon]);
      mark([x, 0, 1, height], label, x + 3, height - 36);
    });
    eachLine(bounds.getSouth(), bounds.getNorth(), height, (lat, label) => {
      const { y } = map.latLngToContainerPoint([lat, bounds.getWest()]);
      mark([0, y, width, 1], label, 3, y - 3);
    });
  }

  map.on("move resize viewreset", draw);
}

function streetLayer(streets) {
  // Leaflet takes the attribution as HTML, so build an element and let the browser escape the text.
  const credit = element(streets.link ? "a" : "span", streets.credit);
  if (streets.link) credit.href = streets.link;
  const [lowest, deepest] = streets.zooms;
  const layer = L.tileLayer(streets.url, {
    attribution: credit.outerHTML,
    // At a lower zoom than this, one view would need hundreds of the coarsest tiles.
    minZoom: Math.max(lowest - 2, 0),
    minNativeZoom: lowest,
    maxNativeZoom: deepest,
    maxZoom: MAX_ZOOM,
    updateWhenIdle: true,
  });
  if (streets.enclosed) {
    layer.getTileUrl = ({ x, y, z }) => streets.enclosed[`${z}/${x}/${y}`] || L.Util.emptyImageUrl;
  }
  return layer;
}
