// The screen "Compare": asks for the ticked scenarios, and draws a small map of each.

import { ScenarioLayer, drawLegend, drawRoads, newMap } from "./map.js";
import { ask, send } from "./page.js";

const choice = document.getElementById("choice");
const base = ask(`${document.querySelector("main").dataset.base}base_map`);
let maps = [];

async function compare() {
  const query = new URLSearchParams(new FormData(choice));
  const { maps: layers } = await send(`${choice.action}?${query}`, null, choice);
  const roads = await base;
  if (!layers || roads.error) return;
  for (const map of maps) map.remove();
  maps = [...document.querySelectorAll(".small-map")].map((container, number) => {
    const map = newMap(container, true);
    drawRoads(map, roads, false);
    new ScenarioLayer(map, roads).show(layers[number]);
    return map;
  });
  if (layers.length) drawLegend(document.getElementById("legend"), layers);
}

let done = compare();
choice.addEventListener("change", () => {
  history.replaceState(null, "", `?${new URLSearchParams(new FormData(choice))}`);
  done = done.then(compare);
});
