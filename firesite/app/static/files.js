// The screen "Files": asks for the cards, and draws what each file holds.

import { element, newMap } from "./map.js";
import { send } from "./page.js";

const COLOURS = { roads: "#8a94a1", incidents: "#e8590c", stations: "#1c2430", boundary: "#1c2430", districts: "#00639c", population: "#8fcbb8", risks: "#c92a2a", addresses: "#7048e8" };
const cards = document.getElementById("cards");
const map = newMap(document.getElementById("map")).setView([0, 0], 1);
const drawn = L.layerGroup().addTo(map);
const read = () => send(cards.dataset.source, null, cards);

document.addEventListener("reply", ({ detail: { layers } }) => {
  if (!layers) return;
  drawn.clearLayers();
  const key = Object.entries(layers).map(([kind, { title, points, lines }]) => {
    const isLarge = kind === "stations" || kind === "risks";
    const style = { renderer: map.renderers.roads, interactive: false, color: COLOURS[kind] };
    L.polyline(lines, { ...style, weight: kind === "boundary" ? 2 : 0.8 }).addTo(drawn);
    const dot = isLarge ? { radius: 6, color: "#fff", weight: 1.5, fillOpacity: 1 } : { radius: 2, stroke: false, fillOpacity: 0.45 };
    for (const point of points) L.circleMarker(point, { ...style, fillColor: COLOURS[kind], ...dot }).addTo(drawn);
    const swatch = element("i", "");
    swatch.style.background = COLOURS[kind];
    return element("span", "", swatch, title);
  });
  const main = layers.incidents ?? layers.boundary ?? Object.values(layers)[0];
  map.getContainer().classList.toggle("empty", !main);
  if (!main) return;
  document.getElementById("legend").replaceChildren(element("div", "key", ...key));
  map.fitBounds(main.extent, { padding: [20, 20], animate: false, maxZoom: 15 });
});

document.addEventListener("mark", ({ detail: { name } }) => ["task", "study"].includes(name) && read());
read();
