// Runs the live map: holds the layout on show, and applies the reader's edits to it.
// A site is known by its position in the lists of `data.sites`. `base` is the layout that is compared with.
async function start() {
  const data = JSON.parse(element("data").textContent), { sites, layouts } = data;
  const pairs = { sites: await unpack(data.pairSites), minutes: await unpack(data.pairMinutes) };
  const canvas = element("map"), allSites = sites.name.map((_, site) => site), history = [];
  let open = new Set(layouts[data.advised].sites), base, figures, dragged, searchResult, redrawTimer;
  let loaded = layouts[data.advised];  // the layout that the reader's edits began from
  const view = new MapView(canvas, data.size, () => {
    paint();
    clearTimeout(redrawTimer);
    redrawTimer = setTimeout(drawBasemap, 100);
  });
  const drawing = new Drawing(data, view);
  const placeOf = (site) => [sites.x[site], sites.y[site]];
  const stateOf = (site) => (open.has(site) ? (base.open.has(site) ? "keep" : "open") : base.open.has(site) ? "close" : "offer");

  function drawBasemap() {
    drawing.drawBasemap({ sites: element("show-sites").checked, excluded: element("show-excluded").checked });
    paint();
  }

  function paint() {
    if (!figures || !view.scale) return;
    const size = Math.min(Math.max(view.scale / 0.03, 0.6), 1);
    const marks = [...new Set([...open, ...base.open])].map((site) => {
      const state = stateOf(site), { shape, radius } = SITE_STATES[state];
      const place = dragged?.site === site ? dragged.place : placeOf(site);
      const label = sites.name[site].replace(/^(Site \d+) \(.*\)$/, "$1");
      return { place, shape, radius: radius * (state === "keep" ? size : 1), colour: data.colours.changes[state], label, isProminent: state !== "keep" };
    });
    if (searchResult) marks.push({ place: searchResult.slice(1), shape: "dot", radius: 7, colour: "#5b2a86", label: searchResult[0], isProminent: true });
    drawing.paint(marks.sort((a, b) => b.isProminent - a.isProminent));
  }

  // Colours each cell by its nearest station. Each station takes the colour that is in use farthest from it, so that neighbours differ.
  function nearestStationColours() {
    const chosen = new Map(), pale = ["#a6cee3", "#fdd9a0", "#b2df8a", "#e7bcd6", "#d9d9d9", "#fbb4a0", "#cab2d6", "#f7f3a8"];
    for (const site of open) {
      const gaps = pale.map(() => Infinity);
      for (const [other, colour] of chosen) gaps[colour] = Math.min(gaps[colour], Math.hypot(sites.x[site] - sites.x[other], sites.y[site] - sites.y[other]));
      chosen.set(site, gaps.indexOf(Math.max(...gaps)));
    }
    return (cell) => pale[chosen.get(figures.now.cellStation[cell])] ?? "#ffffff";
  }

  function cellColours(layer) {
    if (layer === "served") return nearestStationColours();
    const { breaks, colours } = data.scales[layer], { now, base: before } = figures;
    const value = {
      chance: (cell) => 100 * now.cellChance[cell],
      change: (cell) => 100 * (now.cellChance[cell] - before.cellChance[cell]),
      time: (cell) => now.cellMinutes[cell],
      demand: (cell) => data.cells.density[cell],
    }[layer];
    return (cell) => colours.at(breaks.findIndex((edge) => value(cell) < edge));
  }

  // Returns the replay's figures for exactly these stations in the year on show, if there are any.
  function replayOf(stations) {
    const year = Number(element("year")?.value ?? 0);
    const matches = ({ sites: listed, onTime }) => typeof onTime === "number" && listed.length === stations.size && listed.every((site) => stations.has(site));
    return Number(element("period").value) < 0 ? (year ? data.years[year].replayed : layouts).find(matches) : undefined;
  }

  // Describes the gain or loss. An edit of a replayed layout is estimated against that layout, whose own gain comes from the replay.
  function changeText(replayed, compared, shares) {
    if (replayed.now && replayed.base) return replayedChangeText(replayed.now, replayed.base);
    if (open.size === base.open.size && [...open].every((site) => base.open.has(site))) return "";
    if (!replayed.base || !replayOf(new Set(loaded.sites))) return estimatedChangeText(figures.now, figures.base, quoted(compared));
    return estimatedChangeText(figures.now, summarise(data, nearestStations(data, pairs, loaded.sites), shares), quoted(loaded));
  }

  const quoted = ({ name }) => `“${name.replace(/ \(.*/, "")}”`;

  function update(message = "") {
    const period = Number(element("period").value), layer = element("layer").value;
    const shares = period < 0 ? data.periodShares : data.periods.map((_, index) => Number(index === period));
    const key = `${element("base").value} ${period} ${element("year")?.value}`, compared = layouts[element("base").value];
    if (base?.key !== key) base = { key, open: new Set(compared.sites), figures: summarise(data, nearestStations(data, pairs, compared.sites), shares) };
    figures = { base: base.figures, now: summarise(data, nearestStations(data, pairs, open), shares) };
    element("base-name").textContent = compared.name.replace(/ \(.*/, "").replace("Today's stations", "Today");
    const replayed = { base: replayOf(base.open), now: replayOf(open) };
    showFigures(figures, replayed, { base: base.open.size, now: open.size });
    showLegend(data, data.scales[layer], element("show-excluded").checked);
    element("status").textContent = message + changeText(replayed, compared, shares) + unreachedText(figures.now);
    element("undo").ariaDisabled = String(!history.length);
    const station = Number(element("station").value);
    element("station").replaceChildren(...[...open].sort((a, b) => a - b).map((site) => new Option(sites.name[site], site, false, site === station)));
    drawing.colourCells(cellColours(layer));
    paint();
  }

  function change(next, message) {
    history.push(open);
    open = new Set(next);
    element("load").value = "";
    update(message);
  }

  const without = (site) => [...open].filter((other) => other !== site);

  function toggle(site) {
    change(open.has(site) ? without(site) : [...open, site], `${open.has(site) ? "Closed" : "Opened"} ${sites.name[site]}.`);
  }

  function move(from, to) {
    if (open.has(to)) return update(`${sites.name[to]} already has a station.`);
    change([...without(from), to], `Moved ${sites.name[from]} to ${sites.name[to]}.`);
  }

  function undo() {
    if (!history.length) return;
    open = history.pop();
    element("load").value = "";
    update("Undone.");
  }

  function listLayouts() {
    const options = () => layouts.map(({ name }, index) => new Option(name, index)), compared = element("base").value || data.compared;
    element("load").replaceChildren(Object.assign(new Option("Another layout", ""), { disabled: true }), ...options());
    element("base").replaceChildren(...options());
    element("base").value = compared;
  }

  function save() {
    const name = element("name").value.trim() || `Saved ${layouts.filter((layout) => layout.saved).length + 1}`;
    layouts.push({ name, sites: [...open], saved: true });
    listLayouts();
    [element("name").value, element("load").value] = ["", layouts.length - 1];
    update(`Saved as ${name}.`);
  }

  function nearestSite(left, top, among, maxPixels = Infinity) {
    const pixels = (site) => Math.hypot(...view.toScreen(...placeOf(site)).map((pixel, axis) => pixel - (axis ? top : left)));
    let best;
    for (const site of among) if (pixels(site) < maxPixels) [best, maxPixels] = [site, pixels(site)];
    return best;
  }

  function siteAt(left, top) {
    const shown = element("show-sites").checked ? allSites : base.open;
    return nearestSite(left, top, open, 7) ?? nearestSite(left, top, [...open, ...shown], 14);
  }

  function cellText(x, y) {
    const cell = drawing.cellAt(x, y), { now, base: before } = figures;
    if (cell === undefined) return "";
    const station = sites.name[now.cellStation[cell]];
    return `An estimated ${percent(now.cellChance[cell])} on time here, against ${percent(before.cellChance[cell])}. `
      + (station === undefined ? "No station is in reach." : `${now.cellMinutes[cell].toFixed(1)} min from ${station}.`);
  }

  function showTip({ offsetX: left, offsetY: top }) {
    const site = siteAt(left, top), tip = element("tip");
    const idle = data.unstaffed.includes(site) ? ", with no unit that the standard times" : "";
    tip.textContent = site === undefined ? cellText(...view.toPlace(left, top)) : `${sites.name[site]}: ${SITE_STATES[stateOf(site)].label.toLowerCase()}${idle}`;
    tip.hidden = !tip.textContent;
    canvas.style.cursor = site === undefined ? "" : open.has(site) ? "grab" : "pointer";
    tip.style.left = `${Math.max(Math.min(left + 12, view.width - tip.offsetWidth - 4), 0)}px`;
    tip.style.top = `${top > view.height - 90 ? top - tip.offsetHeight - 10 : top + 16}px`;
  }

  function connectPointer() {
    let press;
    canvas.onpointerdown = (event) => {
      const site = siteAt(event.offsetX, event.offsetY);
      press = { site, at: [event.offsetX, event.offsetY], moved: false };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!press) return showTip(event);
      const at = [event.offsetX, event.offsetY], step = at.map((pixel, axis) => pixel - press.at[axis]);
      if (!press.moved && Math.hypot(...step) < 5) return;
      Object.assign(press, { at, moved: true });
      element("tip").hidden = true;
      if (!open.has(press.site)) return view.pan(...step);
      dragged = { site: press.site, place: view.toPlace(...at) };
      paint();
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => {
      const [ended, wasDragged] = [press, dragged];
      press = dragged = undefined;
      if (!ended || event.type === "pointercancel") return paint();
      if (!wasDragged) return ended.moved || ended.site === undefined ? showTip(event) : toggle(ended.site);
      const to = nearestSite(event.offsetX, event.offsetY, allSites.filter((site) => site === ended.site || !open.has(site)));
      if (to === ended.site) paint();
      else move(ended.site, to);
    };
    canvas.onpointerleave = (event) => (element("tip").hidden ||= event.pointerType === "mouse");
  }

  function find() {
    const wanted = element("find").value.trim().toLowerCase(), places = findablePlaces(data);
    searchResult = wanted && (places.find(([name]) => name.toLowerCase() === wanted) ?? places.find(([name]) => name.toLowerCase().includes(wanted)));
    if (searchResult) view.centreOn(searchResult[1], searchResult[2], Math.max(view.scale, 1.05 * STREET_SCALES.minor));
    else paint();
    element("status").textContent = searchResult ? `${searchResult[0]}. ${cellText(searchResult[1], searchResult[2])}` : wanted && "The map has no such name.";
  }

  const chosen = (id) => Number(element(id).value), hasStation = () => open.size > 0;
  listLayouts();
  element("load").value = data.advised;
  element("site").append(...allSites.map((site) => new Option(sites.name[site], site)));
  element("site").value = allSites.find((site) => !open.has(site)) ?? 0;
  for (const id of ["base", "layer", "period"]) element(id).onchange = () => update();
  for (const id of ["show-sites", "show-excluded"]) element(id).onchange = () => (drawBasemap(), update());
  element("load").onchange = () => {
    const index = chosen("load");
    loaded = layouts[index];
    change(layouts[index].sites, `This is ${layouts[index].name}.`);
    element("load").value = index;
  };
  element("find").onchange = find;
  element("find").addEventListener("focus", () => element("places").append(...[...new Set(findablePlaces(data).map(([name]) => name))].map((name) => new Option(name))), { once: true });
  const clicks = {
    undo, save, download: () => downloadLayout(sites, open),
    close: () => hasStation() && toggle(chosen("station")),
    open: () => (open.has(chosen("site")) ? update("That site already has a station.") : toggle(chosen("site"))),
    move: () => hasStation() && move(chosen("station"), chosen("site")),
    "zoom-in": () => view.zoom(1.6), "zoom-out": () => view.zoom(1 / 1.6), "zoom-all": () => view.showAll(),
  };
  for (const [id, action] of Object.entries(clicks)) element(id).onclick = action;
  element("what-if").addEventListener("keydown", (event) => {
    if (event.key === "z" && (event.ctrlKey || event.metaKey) && event.target.tagName !== "INPUT") undo();
  });
  if (data.years.length) await connectYearSlider(data, (name, planned) => {
    const follows = !history.length || data.years.some(({ sites: yearSites }) => yearSites.length === open.size && yearSites.every((site) => open.has(site)));
    if (follows) [open, element("load").value] = [new Set(planned), ""];
    update(follows && name !== "Now" ? `The plan in ${name}.` : `${name}.`);
  });
  connectPointer();
  view.resize();
  update(`This is ${layouts[data.advised].name}.`);
  window.firesite = { toggle, screenPosition: (site) => view.toScreen(...placeOf(site)), figures: () => figures, labels: () => drawing.labels };
}

// Folded sections are opened for printing. Long tables are printed only if the reader has opened them.
let folded = [];
addEventListener("beforeprint", () => (folded = [...document.querySelectorAll("details:not([open], .long)")]).forEach((part) => (part.open = true)));
addEventListener("afterprint", () => folded.forEach((part) => (part.open = false)));
start().catch((error) => {
  element("status").textContent = "This browser cannot show the live map. It needs one from 2023 or later.";
  throw error;
});
