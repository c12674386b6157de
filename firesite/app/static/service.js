// The screens about the service: ask for the figures that the form chooses, and draw any map.

import { ScenarioLayer, drawLegend, drawRoads, newMap } from "./map.js";
import { ask, send } from "./page.js";

const choice = document.getElementById("choice");
const container = document.getElementById("map");
const areas = container && ask(document.querySelector("main").dataset.base).then((base) => {
  if (base.error) return null;
  const map = newMap(container);
  drawRoads(map, base);
  return new ScenarioLayer(map, base, { isFixed: true });
});

async function show() {
  const query = new URLSearchParams(new FormData(choice));
  history.replaceState(null, "", `?${query}`);
  const { layer } = await send(`${choice.getAttribute("action")}?${query}`, null, choice);
  if (!layer) return;
  (await areas)?.show(layer);
  drawLegend(document.getElementById("legend"), [layer]);
}

choice.addEventListener("submit", (event) => {
  event.preventDefault();
  show();
});
choice.addEventListener("change", ({ target }) => target.matches("select, [type='date']") && show());
document.getElementById("keep")?.addEventListener("click", ({ target }) => send(target.dataset.action, new FormData(choice), choice));
show();
