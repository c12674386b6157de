// The screens "Stations" and "Fleet": add and remove a form's rows, and drag the stations on a map.

import { drawRoads, element, newMap, pin, positionText, shortName } from "./map.js";
import { ask } from "./page.js";

const form = document.getElementById("rows");
const body = form.querySelector("tbody");
const container = document.getElementById("map");
const map = container && newMap(container);
const markers = map && L.layerGroup().addTo(map);
const cell = (row, name) => row.querySelector(`[name='${name}']`);

function drawStations() {
  if (!map) return;
  markers.clearLayers();
  for (const row of body.rows) {
    const at = cell(row, "position").value.split(",").map(parseFloat), name = cell(row, "name").value || cell(row, "id").value;
    if (at.length !== 2 || !at.every(Number.isFinite)) continue;
    const kind = cell(row, "closed").value ? "closed" : cell(row, "agency").value ? "other" : "keep";
    const marker = pin(at, element("span", `station ${kind}`, shortName(name)), { draggable: true, keyboard: false }).addTo(markers);
    marker.bindTooltip(element("span", "", name)).on("click", () => cell(row, "name").focus());
    marker.on("dragend", () => {
      cell(row, "position").value = positionText(marker.getLatLng());
      form.classList.add("edited");
    });
  }
}

form.addEventListener("click", ({ target }) => {
  if (target.matches("[data-removes-row]")) {
    target.closest("tr").remove();
    form.querySelector("[data-adds-row]").focus({ preventScroll: true });
  } else if (target.matches("[data-adds-row]")) {
    body.append(form.querySelector("template").content.cloneNode(true));
    if (map) cell(body.lastElementChild, "position").value = positionText(map.getCenter());
    body.lastElementChild.querySelector("input").focus();
  } else return;
  form.classList.add("edited");
  drawStations();
});

form.addEventListener("change", ({ target }) => {
  // What the user says a unit is overrules what its name suggested.
  if (target.name === "type") cell(target.closest("tr"), "read_as").value = "";
  drawStations();
});

if (map) {
  const base = await ask(container.dataset.source);
  if (!base.error) {
    drawRoads(map, base);
    drawStations();
  }
}
