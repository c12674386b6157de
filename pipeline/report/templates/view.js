// Tracks which part of the city the canvas shows. Places are in metres east and north, and screen positions in CSS pixels.
class MapView {
  constructor(canvas, [east, north], onChange) {
    Object.assign(this, { canvas, east, north, onChange });
    new ResizeObserver(() => this.resize()).observe(canvas);
    canvas.addEventListener("keydown", (event) => this.key(event));
    // The wheel scrolls the page, until the reader has clicked the map or holds Ctrl.
    canvas.addEventListener("wheel", (event) => {
      if (document.activeElement !== canvas && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 400), event.offsetX, event.offsetY);
    }, { passive: false });
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width || (width === this.width && height === this.height)) return;
    Object.assign(this, { width, height, minScale: Math.min(width / this.east, height / this.north) });
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.showAll();
  }

  showAll() {
    this.centreOn(this.east / 2, this.north / 2, this.minScale);
  }

  // `scale` is in pixels per metre.
  centreOn(x, y, scale) {
    const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
    [this.x, this.y] = [clamp(x, 0, this.east), clamp(y, 0, this.north)];
    this.scale = clamp(scale, this.minScale, Math.max(1, this.minScale));
    this.onChange();
  }

  toScreen(x, y) {
    return [this.width / 2 + (x - this.x) * this.scale, this.height / 2 - (y - this.y) * this.scale];
  }

  toPlace(left, top) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  pan(right, down) {
    this.centreOn(this.x - right / this.scale, this.y + down / this.scale, this.scale);
  }

  zoom(factor, left = this.width / 2, top = this.height / 2) {
    const [x, y] = this.toPlace(left, top);
    factor = Math.min(factor, Math.max(1, this.minScale) / this.scale);  // or the view would slide at the limit
    this.centreOn(x + (this.x - x) / factor, y + (this.y - y) / factor, this.scale * factor);
  }

  key(event) {
    const step = 80, action = {
      ArrowLeft: () => this.pan(step, 0), ArrowRight: () => this.pan(-step, 0),
      ArrowUp: () => this.pan(0, step), ArrowDown: () => this.pan(0, -step),
      "+": () => this.zoom(1.6), "=": () => this.zoom(1.6), "-": () => this.zoom(1 / 1.6), 0: () => this.showAll(),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    action();
  }
}

