// Draws what the server sends on a Leaflet map. It has no tiles, and works nothing out.
// Every name goes in as text, since Leaflet would take a string for HTML.

const INK = "#1c2430";
const MOST_LABELS = 80;
const ZOOM_FOR = { mainNames: 12, streetNames: 14.5 };
const FEW_STATIONS = 10;
const CAPTION = { width: 150, height: 66 }; // in pixels, with its station
const KEY = { open: "New", move: "Moved", units: "Units changed", closed: "Closed" };

/** Return an element that holds some text or other elements. */
export function element(tag, className, ...content) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...content);
  return made;
}

/** Return a marker whose icon is an element. */
export function pin(at, content, options = {}) {
  return L.marker(at, { icon: L.divIcon({ html: content, className: "pin", iconSize: [28, 28] }), ...options });
}

/** Return the number in a station's name, or else its last word's first letter. */
export function shortName(name) {
  return name.match(/\d+/)?.[0].replace(/^0+(?=\d)/, "").slice(-3) ?? [...(name.trim().split(" ").at(-1) || "?")][0];
}

export function positionText({ lat, lng }) {
  return `${lat.toFixed(6)}, ${lng.toFixed(6)}`;
}

/** Make a map with a pane each for the areas and the roads, so that neither redraws the other. */
export function newMap(container, isStill = false) {
  const still = { zoomControl: false, dragging: false, scrollWheelZoom: false, doubleClickZoom: false, touchZoom: false, boxZoom: false, keyboard: false };
  const map = L.map(container, { attributionControl: false, zoomSnap: 0.25, maxZoom: 19, zoomControl: false, ...(isStill ? still : {}) });
  if (!isStill) {
    L.control.zoom({ position: "topright" }).addTo(map);
    L.control.scale({ position: "bottomright" }).addTo(map);
  }
  map.renderers = {};
  for (const [name, zIndex] of [["areas", 300], ["roads", 350], ["names", 380]]) {
    Object.assign(map.createPane(name).style, { zIndex, pointerEvents: name === "areas" ? "auto" : "none" });
    map.renderers[name] = L.canvas({ pane: name });
  }
  new ResizeObserver(() => map.invalidateSize()).observe(container);
  return map;
}

/** Draw the study's outline and its roads, and name the roads as the map is zoomed in. */
export function drawRoads(map, base, withNames = true) {
  const style = { renderer: map.renderers.roads, interactive: false };
  map.fitBounds(base.extent, { padding: [12, 12], animate: false });
  if (withNames) L.polyline(base.streets, { ...style, color: INK, opacity: 0.2, weight: 0.7 }).addTo(map);
  L.polyline(base.main, { ...style, color: INK, opacity: 0.42, weight: withNames ? 1.2 : 0.5 }).addTo(map);
  L.polyline(base.outline, { ...style, color: INK, opacity: 0.7, weight: 1.2, dashArray: "5 4" }).addTo(map);
  if (!withNames) return;
  const names = L.layerGroup().addTo(map);
  const label = () => nameRoads(map, base.labels, names.clearLayers());
  map.on("moveend", label);
  label();
}

function nameRoads(map, labels, group) {
  const zoom = map.getZoom(), view = map.getBounds(), taken = [];
  for (const [lat, lon, name, degrees, isMain] of labels) {
    if (taken.length >= MOST_LABELS) break;
    if (zoom < (isMain ? ZOOM_FOR.mainNames : ZOOM_FOR.streetNames) || !view.contains([lat, lon])) continue;
    const at = map.latLngToContainerPoint([lat, lon]), reach = 3 * name.length + (zoom < ZOOM_FOR.streetNames ? 28 : 4);
    const clashes = (other) => at.distanceTo(other.at) < (other.name === name ? 260 : reach + other.reach);
    if (taken.some(clashes)) continue;
    taken.push({ at, reach, name });
    const words = element("span", "road-name", name);
    words.style.rotate = `${-degrees}deg`;
    pin([lat, lon], words, { pane: "names", interactive: false, keyboard: false }).addTo(group);
  }
}

/** A scenario on a map: its areas' colours, its stations and its changed roads. */
export class ScenarioLayer {
  /** `handlers` has `click` and `drop`, which are given a station, or else `isFixed`. Without it, nothing can be pointed at. */
  constructor(map, base, handlers) {
    Object.assign(this, { map, base, handlers, division: null, shapes: [], markers: new Map() });
    map.on("zoomend", () => this.showCaptions());
    this.areas = L.layerGroup().addTo(map);
    this.things = L.layerGroup().addTo(map);
    for (const [name, at] of handlers ? base.neighbours : []) {
      const marker = pin(at, element("span", "station neighbour"), { keyboard: false });
      marker.bindTooltip(element("span", "", `${name}, a neighbour's`)).addTo(map);
    }
  }

  show(layer) {
    this.colour(layer);
    const focused = document.activeElement?.dataset.reference;
    this.things.clearLayers();
    this.markers = new Map();
    const line = (points, style) => L.polyline(points, { interactive: false, ...style }).addTo(this.things);
    line(layer.roads.closed ?? [], { color: "#c92a2a", weight: 7 });
    line(layer.roads.added ?? [], { color: "#00795a", weight: 6 });
    for (const { name, at } of layer.closed) {
      const marker = pin(at, element("span", "station closed", "✕"), { keyboard: false, interactive: Boolean(this.handlers) });
      marker.bindTooltip(element("span", "", `${name}, closed`)).addTo(this.things);
    }
    for (const station of layer.stations) {
      if (station.from) {
        line([station.from, station.at], { color: "#00795a", weight: 2.5, dashArray: "2 6" });
        pin(station.from, element("span", "station vacated"), { keyboard: false, interactive: false }).addTo(this.things);
      }
      this.addStation(station);
    }
    this.map.getContainer().classList.toggle("few", layer.stations.length <= FEW_STATIONS);
    this.markers.get(focused)?.getElement().focus({ preventScroll: true });
    this.showCaptions();
  }

  /** Name the stations, with their units, that have room for it at this zoom. */
  showCaptions() {
    const markers = [...this.markers.values()], points = markers.map((marker) => this.map.project(marker.getLatLng()));
    const isInTheWay = (at, other) => at !== other && Math.abs(at.x - other.x) < CAPTION.width && Math.abs(at.y - other.y) < CAPTION.height;
    markers.forEach((marker, number) => marker.getElement().classList.toggle("roomy", !points.some((other) => isInTheWay(points[number], other))));
  }

  addStation(station) {
    const { handlers } = this, names = station.units.map(([name]) => name);
    const label = station.change === "open" ? (station.name.match(/ ([A-Z]{1,2})$/)?.[1] ?? "+") : shortName(station.name);
    const dots = station.units.map(([, isNew]) => element("i", isNew ? "new" : ""));
    const caption = element("span", "caption", element("b", "", station.name), names.filter((name) => name.length < 12).join(" "));
    const icon = element("span", `station ${station.change}`, label, element("span", "units", ...dots), caption);
    const isLive = Boolean(handlers?.click), zIndexOffset = station.change === "keep" ? 0 : 500;
    const marker = pin(station.at, icon, { draggable: isLive, keyboard: isLive, interactive: isLive, zIndexOffset }).addTo(this.things);
    this.markers.set(station.reference, marker);
    if (!isLive) return;
    const words = `${station.name}: ${names.join(", ") || "no unit"}`;
    marker.getElement().setAttribute("aria-label", words);
    marker.getElement().dataset.reference = station.reference;
    marker.bindTooltip(element("span", "", words), { direction: "top", offset: [0, -14] });
    marker.on("click", () => handlers.click(station));
    marker.on("keypress", ({ originalEvent }) => ["Enter", " "].includes(originalEvent.key) && handlers.click(station));
    marker.on("dragend", () => handlers.drop(station, marker));
  }

  colour({ areas: division, fills }) {
    if (division !== this.division) {
      this.division = division;
      this.areas.clearLayers();
      const style = { renderer: this.map.renderers.areas, color: "#fff", weight: 1.2, interactive: Boolean(this.handlers) };
      this.shapes = (this.base.areas[division] ?? []).map((rings) => L.polygon(rings, style).addTo(this.areas));
      for (const shape of this.shapes) shape.bindTooltip(() => element("span", "", shape.words), { sticky: true });
    }
    this.shapes.forEach((shape, number) => {
      const [colour, words] = fills[number];
      Object.assign(shape, { words }).setStyle({ fillColor: colour ?? "#dfe3e8", fillOpacity: colour ? 0.75 : 0.6 });
    });
  }
}

/** Fill an element with the legend of some scenarios' layers. */
export function drawLegend(container, layers) {
  const { legend } = layers[0];
  const steps = (legend?.colours ?? []).map((colour, number) => {
    const step = element("span", "", element("small", "", legend.breaks[number] ?? ""));
    step.style.background = colour;
    return step;
  });
  const shown = new Set(layers.flatMap((layer) => [...layer.stations.map(({ change }) => change), layer.closed.length && "closed"]));
  const key = Object.entries(KEY).filter(([change]) => shown.has(change)).map(([change, words]) => element("span", "", element("i", `station ${change}`), words));
  key.push(element("span", "", element("i", "none"), "Too few calls"));
  container.replaceChildren(element("b", "", legend?.title ?? ""), element("div", "scale", ...steps), element("div", "key", ...key));
}
