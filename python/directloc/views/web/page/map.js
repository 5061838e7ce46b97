// The map: sites, bearings, fixes, ellipses, tracks, routes and the "evidence", which is the
// locator's cost surface drawn as shading.
/* global MAX_ZOOM, bytesOf, colours, element, gridLayer, hertz, setText */
/* exported FixMap */
"use strict";

const EARTH_RADIUS = 6371008.8;
const RADIANS = Math.PI / 180;
// Pixels. A signal has no label if that would cover another's.
const [LABEL_WIDTH, LABEL_HEIGHT] = [105, 22];
const EVIDENCE_COLOUR = [255, 150, 0];

// The point at `distance` metres along a great circle that starts at `bearing` degrees.
function destination([lat, lon], bearing, distance) {
  const [from, angle, arc] = [lat * RADIANS, bearing * RADIANS, distance / EARTH_RADIUS];
  const sine = Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(angle);
  const across = Math.sin(angle) * Math.sin(arc) * Math.cos(from);
  const east = Math.atan2(across, Math.cos(arc) - Math.sin(from) * sine);
  return [Math.asin(sine) / RADIANS, lon + east / RADIANS];
}

function steps(count, point) {
  return Array.from({ length: count + 1 }, (_, index) => point(index / count));
}

function ray(from, bearing, length) {
  return steps(8, (fraction) => destination(from, bearing, fraction * length));
}

function wedge(from, bearing, error, length) {
  const rim = steps(12, (fraction) => destination(from, bearing + (2 * fraction - 1) * error, length));
  const back = ray(from, bearing + error, length).reverse();
  return [...ray(from, bearing - error, length), ...rim, ...back];
}

function ellipseRing(centre, ellipse) {
  return steps(48, (fraction) => {
    const along = ellipse.semi_major * Math.cos(2 * Math.PI * fraction);
    const across = ellipse.semi_minor * Math.sin(2 * Math.PI * fraction);
    const bearing = ellipse.orientation + Math.atan2(across, along) / RADIANS;
    return destination(centre, bearing, Math.hypot(along, across));
  });
}

// The Leaflet map. `draw` updates its layers from the server's state, and `extent` lists the
// points to keep in view.
class FixMap {
  constructor(container, scene, onChoose) {
    this.scene = scene;
    this.onChoose = onChoose;
    const noAnimation = { zoomAnimation: false, fadeAnimation: false };
    this.map = L.map(container, { maxZoom: MAX_ZOOM, zoomSnap: 0.25, zoomControl: false, ...noAnimation });
    this.map.attributionControl.setPrefix("Leaflet");
    this.map.createPane("evidence").style.zIndex = 300;
    gridLayer(this.map, scene);
    L.control.scale({ imperial: false, maxWidth: 140 }).addTo(this.map);
    this.map.setView(scene.centre, 15);
    // Leaflet layers by name. They are reused from one state to the next, so memory does not grow.
    this.shapes = new Map();
    this.canvas = element("canvas");
    this.canvas.id = "evidence";
    this.extent = [];
  }

  draw(state, followed, detail, withEvidence) {
    this.unused = new Set(this.shapes.keys());
    this.extent = [...this.scene.area];
    const area = { color: colours.faint, weight: 1.5, dashArray: "2 6", fill: false };
    if (this.scene.area.length) this.path("area", L.polygon, this.scene.area, area);
    state.routes.forEach((route, index) => {
      this.path(`route ${index}`, L.polyline, route, { color: colours.accent, weight: 4 });
      this.extent.push(...route);
    });
    this.drawEvidence(withEvidence && detail.evidence);
    this.drawTrail(detail.trail);
    const isAlone = detail.sites.length === 1;
    detail.sites.forEach((site, index) => site.at && this.drawSite(site, index, followed, isAlone));
    const isDrive = detail.sites.some((site) => site.moves);
    const others = state.signals.filter((signal) => signal !== followed);
    this.labelled = [];
    for (const signal of followed ? [followed, ...others] : others) {
      // What a drive has found stays true while its transmitter is silent.
      const isFresh = signal.is_placed && (isDrive || signal.is_current);
      const color = !isFresh ? colours.silent : signal === followed ? colours.fix : colours.other;
      signal.sources.forEach((source, index) => {
        const name = `${signal.number} ${index}`;
        if (source.at) this.drawSource(name, signal, source, signal === followed, color);
        else if (signal === followed) this.drawDirection(name, source, detail.sites[0]);
      });
    }
    for (const [name, shape] of this.shapes) if (name.startsWith("fix ")) shape.bringToFront();
    for (const name of this.unused) {
      this.shapes.get(name).remove();
      this.shapes.delete(name);
    }
  }

  shape(name, make) {
    this.unused.delete(name);
    if (!this.shapes.has(name)) this.shapes.set(name, make().addTo(this.map));
    return this.shapes.get(name);
  }

  // Draws or updates the shape `name`. The name's first word becomes the shape's CSS class.
  path(name, kind, points, style) {
    const options = { className: name.split(" ")[0], interactive: false, ...style };
    const shape = this.shape(name, () => kind(points, options));
    return (shape.setLatLngs ? shape.setLatLngs(points) : shape.setLatLng(points)).setStyle(style);
  }

  label(shape, text, direction, className = "name") {
    if (!shape.getTooltip()) {
      const offset = [0, direction === "top" ? -8 : 4];
      shape.bindTooltip(element("span", text), { permanent: true, direction, offset, className });
    }
    setText(shape.getTooltip().getContent(), text);
  }

  drawSite(site, index, followed, isAlone) {
    const color = colours[site.state];
    if (site.bearing !== null && followed) {
      const spread = wedge(site.at, site.bearing, site.bearing_error || 0, site.reach);
      this.path(`spread ${index}`, L.polygon, spread, { stroke: false, color, fillOpacity: 0.12 });
      this.path(`bearing ${index}`, L.polyline, ray(site.at, site.bearing, site.reach), { color, weight: 2 });
    }
    if (this.scene.finds_direction) {
      this.extent.push(...steps(4, (fraction) => destination(site.at, 360 * fraction, site.reach)));
    }
    const course = site.drive_towards;
    if (course !== null) this.drawArrow(`advice ${index}`, site.at, course, 70, colours.course);
    if (site.heading !== null) this.drawArrow(`heading ${index}`, site.at, site.heading, 28, colours.ink);
    const style = { radius: 9, color: colours.ink, weight: 2, fillColor: color, fillOpacity: 1 };
    const dot = this.path(`site ${index}`, L.circleMarker, site.at, style);
    // A lone car needs no name, which would cover the fix just as it is reached.
    if (!(site.moves && isAlone)) this.label(dot, site.name, "bottom");
    this.extent.push(site.at);
  }

  drawArrow(name, from, course, pixels, color) {
    const start = this.map.project(from);
    const point = (along, angle) => {
      const radians = (course + angle) * RADIANS;
      return this.map.unproject(start.add([along * Math.sin(radians), -along * Math.cos(radians)]));
    };
    const barb = (side) => point(pixels - 10, (side * 8) / (pixels - 10) / RADIANS);
    const lines = [[from, point(pixels, 0)], [barb(-1), point(pixels, 0), barb(1)]];
    this.path(name, L.polyline, lines, { color, weight: 5 });
  }

  drawDirection(name, source, site) {
    if (!site.at) return;
    const spread = wedge(site.at, source.azimuth, source.error || 0, site.reach);
    this.path(`direction ${name}`, L.polygon, spread, { color: colours.fix, weight: 3 });
  }

  drawSource(name, signal, source, isFollowed, color) {
    const isFresh = color !== colours.silent;
    if (source.ellipse) {
      const style = { color, weight: isFollowed ? 3 : 1, dashArray: isFresh ? null : "6 6", fillOpacity: 0.1 };
      this.path(`ellipse ${name}`, L.polygon, ellipseRing(source.at, source.ellipse), style);
    }
    const style = { radius: isFollowed ? 8 : 7, color: colours.paper, weight: 2, fillColor: color, fillOpacity: 1 };
    const dot = this.path(`${isFollowed ? "fix" : "other"} ${name}`, L.circleMarker, source.at, {
      ...style,
      interactive: !isFollowed,
    });
    if (!dot.listens("click")) dot.on("click", () => this.onChoose(signal.number));
    const track = source.id === null ? "" : `Track ${source.id}`;
    const text = !signal.is_scanned ? track : hertz(signal.frequency, isFollowed ? 4 : 3);
    if (text && this.takeRoomForLabel(source.at)) this.label(dot, text, "top", isFollowed ? "name" : "name minor");
    else dot.unbindTooltip();
    this.extent.push(source.at);
  }

  takeRoomForLabel(at) {
    const { x, y } = this.map.project(at);
    const isTaken = this.labelled.some(([u, v]) => Math.abs(u - x) < LABEL_WIDTH && Math.abs(v - y) < LABEL_HEIGHT);
    if (!isTaken) this.labelled.push([x, y]);
    return !isTaken;
  }

  drawTrail(trail) {
    const tracks = new Map();
    for (const [id, ...at] of trail) tracks.set(id, [...(tracks.get(id) || []), at]);
    for (const [id, points] of tracks) {
      // Without a tracker nothing says which fixes belong together, so each is a dot.
      const lines = id === null ? points.map((at) => [at, at]) : points;
      const style = { color: colours.fix, weight: id === null ? 5 : 3, opacity: 0.55, smoothFactor: 0 };
      this.path(`${id === null ? "trail" : "track"} ${id}`, L.polyline, lines, style);
    }
  }

  drawEvidence(evidence) {
    // Evidence by azimuth is drawn on the compass.
    if (!evidence || evidence.azimuths) return;
    const overlay = () => L.svgOverlay(this.canvas, evidence.bounds, { pane: "evidence" });
    this.shape("evidence", overlay).setBounds(L.latLngBounds(evidence.bounds));
    if (evidence.levels === this.painted) return;
    this.painted = evidence.levels;
    this.canvas.width = this.canvas.height = evidence.size;
    const image = new ImageData(evidence.size, evidence.size);
    bytesOf(evidence.levels).forEach((level, index) => {
      image.data.set(EVIDENCE_COLOUR, 4 * index);
      image.data[4 * index + 3] = 190 * (level / 255) ** 2;
    });
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }
}
