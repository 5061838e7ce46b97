// Which part of the map is in view.
/* global MAX_ZOOM */
/* exported Camera */
"use strict";

const STREET_ZOOM = 16;
// Following a car, the fix is kept in view as far as these zooms allow.
const [WIDEST_CAR_ZOOM, CLOSEST_CAR_ZOOM] = [12, 17.5];
// Pixels between the edge and what is kept in view, which leave room for a label.
const MARGIN = [56, 40];

// `mode` is "car" or "fix" to keep that in the middle, "all" to show everything, or "free".
class Camera {
  constructor(fixMap, mode) {
    this.fixMap = fixMap;
    this.map = fixMap.map;
    this.isHeld = false;
    this.setMode(mode);
    this.map.on("dragstart", () => this.setMode("free"));
  }

  setMode(mode) {
    // While the map has `ownZoom`, the user has not zoomed it.
    Object.assign(this, { mode, ownZoom: null, fittedSize: null });
  }

  // `car` and `fix` are [lat, lon], if they are known.
  aim(car, fix) {
    const container = this.map.getContainer();
    if (!this.map.getSize().equals([container.clientWidth, container.clientHeight])) this.map.invalidateSize();
    if (this.isHeld) return;
    const isZoomed = this.ownZoom !== null && this.ownZoom !== this.map.getZoom();
    if (this.mode === "car" && car) {
      if (!isZoomed) this.ownZoom = this.zoomAround(car, fix);
      this.map.setView(car, isZoomed ? this.map.getZoom() : this.ownZoom, { animate: false });
    } else if (this.mode === "fix" && fix) this.map.panTo(fix, { animate: false });
    else if (this.mode === "all" && isZoomed) this.setMode("free");
    else if (this.mode === "all" || this.mode === "car") this.showAll();
  }

  // It zooms out as soon as it must, but in only by large steps, so that the map does not breathe.
  zoomAround(car, fix) {
    if (!fix) return this.ownZoom === null ? STREET_ZOOM : this.ownZoom;
    const opposite = car.map((degrees, axis) => 2 * degrees - fix[axis]);
    const fitting = this.map.getBoundsZoom([fix, opposite], false, L.point(MARGIN).multiplyBy(2));
    const zoom = Math.min(Math.max(fitting, WIDEST_CAR_ZOOM), CLOSEST_CAR_ZOOM);
    return this.ownZoom !== null && this.ownZoom <= zoom && zoom < this.ownZoom + 1 ? this.ownZoom : zoom;
  }

  showAll() {
    const { extent, scene } = this.fixMap;
    if (!extent.length) return;
    // With no search area, the extent may be a single point (a car), so limit the zoom.
    const maxZoom = scene.area.length ? MAX_ZOOM : STREET_ZOOM;
    const bounds = L.latLngBounds(extent);
    const isLoose = Math.min(this.map.getBoundsZoom(bounds), maxZoom) >= this.map.getZoom() + 1.5;
    const isInView = this.map.getBounds().pad(-0.02).contains(bounds);
    if (isInView && !isLoose && this.map.getSize().equals(this.fittedSize || [0, 0])) return;
    this.fittedSize = this.map.getSize();
    this.map.fitBounds(bounds, { padding: MARGIN, maxZoom, animate: false });
    this.ownZoom = this.map.getZoom();
  }
}
