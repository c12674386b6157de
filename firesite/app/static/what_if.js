// The screen "Try a change": turns clicks, drags and keys into requests, and draws the replies.

import { ScenarioLayer, drawLegend, drawRoads, element, newMap, pin, positionText } from "./map.js";
import { ask, send, shared, showError } from "./page.js";

const byId = (id) => document.getElementById(id);
const here = document.querySelector("main").dataset.base;
const map = newMap(byId("map"));
const mapNotes = byId("find");
const [picked, foundPlace, foundSites] = [1, 2, 3].map(() => L.layerGroup().addTo(map));
let scenario, latest, places = [];

shared.query = () => new URLSearchParams(new FormData(byId("view")));
const refresh = () => send(`${here}answer`, null, mapNotes);

function clickStation(station) {
  const controls = [...byId("tool").querySelectorAll("[data-takes-station]")];
  const control = controls.findLast(({ tagName, value }) => tagName === "SELECT" || value === station.reference);
  if (!control) return send(`${here}station?${new URLSearchParams({ station: station.reference })}`, null, mapNotes).then(focusTool);
  if (control.tagName === "SELECT") control.value = station.reference;
  else control.checked = !control.checked;
}

async function dropStation(station, marker) {
  const reply = await send(`${here}drag`, { station: station.reference, at: positionText(marker.getLatLng()) }, mapNotes);
  if (reply.error) marker.setLatLng(station.at);
}

function focusTool() {
  byId("tool").querySelector("[tabindex='-1']")?.focus();
}

/** Give a point to the open form, or else offer to build there. */
function pick(at) {
  const input = byId("tool").querySelector("[data-takes]");
  if (!input) {
    const button = element("button", "primary", "Open a station here");
    Object.assign(button.dataset, { post: `${here}build`, values: JSON.stringify({ at: positionText(at) }) });
    L.popup({ closeButton: false }).setLatLng(at).setContent(element("div", "", button, element("p", "error"))).openOn(map);
    return button.focus({ preventScroll: true });
  }
  input.value = input.dataset.takes === "line" && input.value ? `${input.value}; ${positionText(at)}` : positionText(at);
  drawPicked();
}

function drawPicked() {
  const input = byId("tool").querySelector("[data-takes]");
  const points = (input?.value ?? "").split(";").map((text) => text.split(",").map(parseFloat));
  const valid = points.filter((point) => point.length === 2 && point.every(Number.isFinite));
  picked.clearLayers().addLayer(L.polyline(valid, { color: "#e8590c", weight: 4, interactive: false }));
  for (const point of valid) pin(point, element("span", "spot"), { interactive: false, keyboard: false }).addTo(picked);
  byId("map").classList.toggle("picking", Boolean(input));
}

function showPlace(place) {
  foundPlace.clearLayers();
  if (!place) return;
  const line = L.polyline(place.lines, { color: "#e8590c", weight: 5, opacity: 0.75, interactive: false }).addTo(foundPlace);
  pin(place.at, element("span", "spot"), { interactive: false, keyboard: false }).addTo(foundPlace);
  const zoom = place.lines.length ? map.getBoundsZoom(line.getBounds().pad(0.2)) : 16;
  map.setView(place.at, Math.min(Math.max(zoom, 13), 16), { animate: false });
  if (byId("tool").querySelector("[data-takes='point']")) pick(L.latLng(place.at));
}

function drawScenario() {
  if (!scenario || !latest) return;
  scenario.show(latest);
  drawLegend(byId("legend"), [latest]);
}

document.addEventListener("reply", ({ detail: reply }) => {
  if (reply.map) {
    latest = reply.map;
    byId("view").elements.colour.hidden = !latest.hasChange;
    drawScenario();
    map.closePopup();
    showError(mapNotes, "");
    byId("spoken").textContent = [...byId("figures").querySelectorAll(".verdict, .card h3, .figure")].map((part) => part.textContent).join(". ");
  }
  if (reply.places || (reply.map && reply.parts.tool)) {
    places = reply.places ?? [];
    showPlace(places[0]);
    if (!reply.places) byId("matches").replaceChildren();
  }
  if (reply.parts?.tool) {
    drawPicked();
    foundSites.clearLayers();
    for (const [lat, lon, rank] of reply.pins ?? []) pin([lat, lon], element("span", "station found", rank), { interactive: false, keyboard: false, zIndexOffset: 900 }).addTo(foundSites);
    if (reply.pins?.some((at) => !map.getBounds().contains(at))) map.fitBounds(scenario.base.extent);
  }
});

document.addEventListener("mark", ({ detail: { name, value } }) => {
  if (name === "draft" || name === "settings") refresh();
  // A form that is half filled in is not taken away for a search's result.
  if (name === "task" && value?.[1] === "done" && !byId("change")) send(`${here}search`, null, mapNotes);
});

document.addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase(), isTyping = event.target.matches("input, select, textarea");
  if (key === "escape") byId("tool").querySelector(".back")?.click();
  if ((event.ctrlKey || event.metaKey) && !isTyping && "zy".includes(key)) {
    event.preventDefault();
    send(`${here}history/${key === "y" || event.shiftKey ? "redo" : "undo"}`, {}, mapNotes);
  }
  if (key === "enter" && event.target === byId("map")) {
    event.preventDefault();
    pick(map.getCenter());
  }
});

byId("tool").addEventListener("input", drawPicked);
byId("tool").addEventListener("change", async ({ target }) => {
  if (target.name !== "unit" || target.form.elements.form.value !== "set_unit") return;
  await send(`${target.form.dataset.reopen}&${new URLSearchParams({ unit: target.value })}`, null, target);
  byId("change")?.elements.unit.focus();
});
byId("matches").addEventListener("click", ({ target }) => target.closest("[data-place]") && showPlace(places[target.closest("[data-place]").dataset.place]));
byId("view").addEventListener("change", refresh);
map.on("click", ({ latlng }) => pick(latlng));

const [base] = await Promise.all([ask(`${here}base_map`), refresh()]);
if (base.error) {
  showError(mapNotes, base.error);
} else {
  base.extent = L.latLngBounds([...base.extent, ...(latest?.stations ?? []).map(({ at }) => at)]);
  drawRoads(map, base);
  scenario = new ScenarioLayer(map, base, { click: clickStation, drop: dropStation });
  drawScenario();
  byId("map").dataset.drawn = "";
}
