// Runs the live map: holds the layout on show and the one that it is compared with, and applies the reader's edits.
const MOST_MATCHES_LISTED = 8;

async function start() {
  const data = JSON.parse(element("data").textContent), { sites } = data;
  const pairs = { sites: await unpack(data.pairSites), minutes: await unpack(data.pairMinutes) }, demandClasses = await unpack(data.demandClasses);
  const canvas = element("map"), allSites = sites.name.map((_, site) => site), history = [];
  const listed = data.layouts.map((start) => new Layout(start)), saved = new SavedLayouts(data);
  let year = data.years[0], layout = listed[year.plan], base = listed[data.hasToday ? 0 : year.plan];
  let onOffer, outcomes, figures, dragged, found, places, redrawTimer;
  let moving;  // the station that waits for a tap on its new site
  const view = new MapView(canvas, data.size, () => {
    paint();
    clearTimeout(redrawTimer);
    redrawTimer = setTimeout(drawBasemap, 100);
  });
  const drawing = new Drawing(data, view);
  const placeOf = (site) => [sites.x[site], sites.y[site]];
  const stateOf = (site) => (layout.has(site) ? (base.has(site) ? "keep" : "open") : base.has(site) ? "close" : "offer");
  const nameAt = (site) => (layout.has(site) ? layout.stationName(site, sites.name) : sites.name[site]);
  const say = (...sentences) => (element("status").textContent = sentences.filter(Boolean).join(" "));

  function drawBasemap() {
    drawing.drawBasemap({ sites: element("show-sites").checked, excluded: element("show-excluded").checked });
    paint();
  }

  function paint() {
    if (!figures || !view.scale) return;
    const size = Math.min(Math.max(view.scale / 0.03, 0.6), 1);
    const marks = [...new Set([...layout.sites, ...base.sites])].map((site) => {
      const state = stateOf(site), { shape, radius } = SITE_STATES[state];
      const place = dragged?.site === site ? dragged.place : placeOf(site);
      const label = sites.name[site].replace(/ \([-\d., ]+\)$/, "").replace(/^(Site \d+) .*/, "$1");
      return { place, shape, radius: radius * (state === "keep" ? size : 1), colour: data.colours.changes[state], label, isProminent: state !== "keep" };
    });
    if (found) marks.push({ place: [found.x, found.y], shape: "dot", radius: 7, colour: "#5b2a86", label: found.name, isProminent: true });
    drawing.paint(marks.sort((a, b) => b.isProminent - a.isProminent));
  }

  // Colours each cell by its nearest station. Each station takes the colour that is in use farthest from it, so that neighbours differ.
  function nearestStationColours() {
    const chosen = new Map(), pale = ["#a6cee3", "#fdd9a0", "#b2df8a", "#e7bcd6", "#d9d9d9", "#fbb4a0", "#cab2d6", "#f7f3a8"];
    for (const site of layout.sites) {
      const gaps = pale.map(() => Infinity);
      for (const [other, colour] of chosen) gaps[colour] = Math.min(gaps[colour], Math.hypot(sites.x[site] - sites.x[other], sites.y[site] - sites.y[other]));
      chosen.set(site, gaps.indexOf(Math.max(...gaps)));
    }
    return (cell) => pale[chosen.get(figures.now.station[cell])] ?? "#ffffff";
  }

  function cellColours(layer) {
    if (layer === "served") return nearestStationColours();
    const { breaks, colours } = data.scales[layer], { now, base: before } = figures;
    if (layer === "demand") return (cell) => colours[demandClasses[data.years.indexOf(year) * now.minutes.length + cell]];
    const value = (cell) => (layer === "change" ? minutesLonger(now, before, cell) : now.minutes[cell]);
    return (cell) => colours.at(breaks.findIndex((edge) => value(cell) < edge));
  }

  // Returns a layout's driving times in one period, or over the whole week if `period` is -1.
  function timesOf({ stations }, period) {
    const staffed = [...stations].filter(([, origin]) => !data.unstaffed.includes(origin)).map(([site]) => site);
    return drivingTimes(data, pairs, staffed, period < 0 ? data.periodShares : data.periods.map((_, index) => Number(index === period)));
  }

  function outcomeOf(each) {
    if (each.isEdited) return { layout: each };
    const index = data.layouts.indexOf(each.start), hasShares = year === data.years[0] && each.start.areas.some((share) => share !== null);
    return { layout: listed[index], replay: year.replays[index], shares: hasShares ? each.start.areas : undefined };
  }

  function update(message = "", station = element("station").value) {
    const period = Number(element("period").value), layer = element("layer").value;
    const withStart = (each) => [listed[data.layouts.indexOf(each.start)], ...(each.isEdited ? [each] : [])];
    outcomes = [...new Set([...withStart(base), ...withStart(layout)])].map(outcomeOf);
    figures = { base: timesOf(base, period), now: timesOf(layout, period) };
    showFigures(outcomes);
    showDistricts(data, outcomes);
    showLegend(data, data.scales[layer], element("show-excluded").checked);
    say(message, layout.isEdited ? editText(figures, base) : replayText(outcomeOf(layout), outcomeOf(base)), layout.start.note);
    element("undo").ariaDisabled = String(!history.length);
    element("delete").hidden = !layout.savedName;
    element("load").selectedIndex = 1 + onOffer.findIndex((other) => (layout.savedName ? other.savedName === layout.savedName : !layout.isEdited && other.start === layout.start));
    // A station that is gone leaves the list blank, so that a second click changes no other.
    const options = layout.sites.sort((a, b) => a - b).map((site) => new Option(nameAt(site), site, false, String(site) === station));
    element("station").replaceChildren(new Option("Choose a station", ""), ...options);
    element("tapped").hidden = element("tip").hidden = true;
    moving = undefined;
    drawing.colourCells(cellColours(layer));
    paint();
  }

  function change(next, message, station) {
    history.push(layout);
    layout = next;
    update(message, station);
  }

  function toggle(site) {
    if (layout.has(site)) change(layout.closed(site), `Closed ${nameAt(site)}.`);
    else change(layout.opened(site), `Opened ${sites.name[site]}.`);
  }

  function move(from, to) {
    if (layout.has(to)) return say(`${sites.name[to]} already has a station.`);
    const station = element("station").value;
    change(layout.moved(from, to), `Moved ${nameAt(from)} to ${sites.name[to]}.`, station === String(from) ? String(to) : station);
  }

  function undo() {
    if (!history.length) return;
    layout = history.pop();
    update("Undone.");
  }

  function listLayouts() {
    onOffer = [...listed, ...saved.layouts];
    const options = () => onOffer.map(({ name }, index) => new Option(name, index));
    base = onOffer.find((other) => other.start === base.start && other.savedName === base.savedName) ?? listed[0];
    element("load").replaceChildren(Object.assign(new Option("Your edit", ""), { disabled: true }), ...options());
    element("base").replaceChildren(...options());
    element("base").value = onOffer.indexOf(base);
  }

  function save() {
    const name = element("name").value.trim();
    if (!name) return say("Give the layout a name first.");
    if (saved.isTaken(name)) return say(`There is already a layout called “${name}”. Choose another name.`);
    saved.add(name, layout);
    listLayouts();
    [layout, element("name").value] = [onOffer.at(-1), ""];
    update(`Saved as “${name}”.${saved.areKept ? "" : " This browser will not keep it after the page is closed, so download it."}`);
  }

  function deleteSaved() {
    const { name } = layout;
    saved.remove(layout);
    layout = new Layout(layout.start, layout.stations);
    listLayouts();
    update(`Deleted “${name}” from the list.`);
  }

  function download() {
    const name = layout.savedName || element("name").value.trim() || (layout.isEdited ? "My layout" : layout.name.replace(" (advised)", ""));
    say(`Downloaded ${downloadScenario(layout, name, sites)}. Your analyst can test it in full with firesite.`);
  }

  function nearestSite([left, top], among, maxPixels = Infinity) {
    const pixels = (site) => Math.hypot(...view.toScreen(...placeOf(site)).map((pixel, axis) => pixel - (axis ? top : left)));
    let best;
    for (const site of among) if (pixels(site) < maxPixels) [best, maxPixels] = [site, pixels(site)];
    return best;
  }

  // `reach` is how many pixels away a station may be and still win over a nearer site.
  function siteAt(at, reach = 7) {
    const shown = element("show-sites").checked ? allSites : base.sites;
    return nearestSite(at, layout.sites, reach) ?? nearestSite(at, [...layout.sites, ...shown], 14);
  }

  // Returns the site where a station lands, which may be its own, or undefined if the place is off the map.
  function landingSite(station, at) {
    if (!at || at[0] < 0 || at[1] < 0 || at[0] > view.width || at[1] > view.height) return undefined;
    const isInTheCity = drawing.cellAt(...view.toPlace(...at)) !== undefined;
    return nearestSite(at, allSites.filter((site) => site === station || !layout.has(site)), isInTheCity ? Infinity : 14);
  }

  function cellText(x, y) {
    const cell = drawing.cellAt(x, y), { now, base: before } = figures;
    if (cell === undefined) return "";
    if (now.station[cell] < 0) return "No station is in reach of this spot.";
    const [minutes, other] = [now, before].map((times) => times.minutes[cell].toFixed(1));
    const against = minutes === other || before.station[cell] < 0 ? "" : `, against ${other} with ${quoted(base)}`;
    return `This spot is ${minutes} minutes' drive from ${sites.name[now.station[cell]]}${against}.`;
  }

  function siteText(site) {
    const idle = data.unstaffed.includes(layout.stations.get(site)) ? ", with no unit that the standard times" : "";
    return `${nameAt(site)}: ${SITE_STATES[stateOf(site)].label.toLowerCase()}${idle}.`;
  }

  function hover([left, top]) {
    const site = siteAt([left, top]), tip = element("tip");
    tip.textContent = site === undefined ? cellText(...view.toPlace(left, top)) : siteText(site);
    tip.hidden = !tip.textContent;
    canvas.style.cursor = site === undefined ? "" : layout.has(site) ? "grab" : "pointer";
    tip.style.left = `${Math.max(Math.min(left + 12, view.width - tip.offsetWidth - 4), 0)}px`;
    tip.style.top = `${top > view.height - 90 ? top - tip.offsetHeight - 10 : top + 16}px`;
  }

  function drop(station, at) {
    const to = landingSite(station, at);
    dragged = undefined;
    paint();
    if (to === undefined) say(`That is off the map, so ${nameAt(station)} stays where it is.`);
    else if (to !== station) move(station, to);
  }

  // Shows what a tap found, below the map, with a button for each thing that can be done there.
  function offer(text, actions) {
    const buttons = Object.entries(actions).map(([label, onclick]) => make("button", { onclick }, label));
    element("tapped").replaceChildren(make("p", {}, text), make("div", { className: "buttons" }, ...buttons));
    element("tapped").hidden = !text;
  }

  function tap(at) {
    const from = moving, site = from === undefined ? siteAt(at, 18) : landingSite(from, at), Cancel = () => update();
    if (from !== undefined) {
      if (site !== undefined && site !== from) offer(`Move ${nameAt(from)} to ${sites.name[site]}?`, { "Move it here": () => move(from, site), Cancel });
    } else if (layout.has(site)) {
      const pick = () => ((moving = site), offer(`Tap the place where ${nameAt(site)} should go.`, { Cancel }));
      offer(siteText(site), { "Move it": pick, "Close it": () => toggle(site) });
    } else if (site === undefined) offer(cellText(...view.toPlace(...at)), {});
    else offer(`${siteText(site)} ${cellText(...view.toPlace(...at))}`, { "Open a station here": () => toggle(site) });
  }

  function goTo(place) {
    found = place;
    const isDistrict = place.kind === "district";
    view.centreOn(place.x, place.y, isDistrict ? 2 * view.minScale : Math.max(view.scale, 1.05 * STREET_SCALES.minor));
    const text = isDistrict ? districtText(data, place.index, outcomes) : place.kind === "station" ? "" : cellText(place.x, place.y);
    element("found").textContent = `${place.name}. ${text}`;
  }

  function find() {
    const text = element("find").value.trim(), { best, others } = findPlaces((places ??= findablePlaces(data)), text);
    const buttons = others.slice(0, MOST_MATCHES_LISTED).map((place) => make("button", { onclick: () => goTo(place) }, `${place.name} (${place.kind})`));
    const more = others.length - buttons.length;
    element("matches").replaceChildren(best && others.length ? "Or did you mean:" : "", ...buttons, more ? `and ${more} more` : "");
    if (best) return goTo(best);
    found = undefined;
    element("found").textContent = others.length ? `${others.length} places match “${text}”. Choose one.` : text && `The map has no place called “${text}”.`;
    paint();
  }

  const withStation = (act) => () => (element("station").value ? act(Number(element("station").value)) : say("Choose a station from the list first."));
  const withSite = (act) => (element("site").value ? act(Number(element("site").value)) : say("Choose a site from the list first."));
  const clicks = {
    undo, download, delete: deleteSaved,
    close: withStation(toggle),
    move: withStation((station) => withSite((site) => move(station, site))),
    open: () => withSite((site) => (layout.has(site) ? say(`${sites.name[site]} already has a station.`) : toggle(site))),
    "zoom-in": () => view.zoom(1.6), "zoom-out": () => view.zoom(1 / 1.6), "zoom-all": () => view.showAll(),
  };
  for (const [id, action] of Object.entries(clicks)) element(id).onclick = action;
  for (const [id, action] of Object.entries({ saving: save, finding: find })) element(id).onsubmit = (event) => (event.preventDefault(), action());
  for (const id of ["layer", "period"]) element(id).onchange = () => update();
  for (const id of ["show-sites", "show-excluded"]) element(id).onchange = () => (drawBasemap(), update());
  element("base").onchange = ({ target }) => ((base = onOffer[target.value]), update());
  element("load").onchange = ({ target }) => change(onOffer[target.value], `This is ${quoted(onOffer[target.value])}.`);
  element("site").append(new Option("Choose a site", ""), ...allSites.map((site) => new Option(sites.name[site], site)));
  element("what-if").addEventListener("keydown", (event) => {
    if (event.key === "z" && (event.ctrlKey || event.metaKey) && event.target.tagName !== "INPUT") undo();
  });
  if (data.years.length > 1) {
    const slider = Object.assign(element("year"), { value: 0, ariaValueText: year.name });  // Firefox would keep its value from before a reload
    slider.oninput = () => {
      const next = data.years[slider.value];
      if (layout === listed[year.plan]) layout = listed[next.plan];
      year = next;
      element("year-shown").value = slider.ariaValueText = year.name;
      update(year === data.years[0] ? "These are today's calls." : `These are the calls forecast for ${year.name}.`);
    };
  }
  connectMouse(view, {
    hover, drop,
    leave: () => (element("tip").hidden = true),
    stationAt: (at) => [siteAt(at)].find((site) => layout.has(site)),
    click: (at) => siteAt(at) !== undefined && toggle(siteAt(at)),
    drag: (site, at) => ((dragged = { site, place: view.toPlace(...at) }), paint()),
  });
  connectTouch(view, tap);
  listLayouts();
  view.resize();
  const lost = saved.records.length - saved.layouts.length;
  update(`This is ${quoted(layout)}.${lost ? " Some saved layouts began from an option that this report no longer has, and are not listed." : ""}`);
  window.firesite = { toggle, screenPosition: (site) => view.toScreen(...placeOf(site)), figures: () => figures, labels: () => drawing.labels, stations: () => layout.sites };
}

start().catch((error) => {
  element("status").textContent = "This browser cannot show the live map. It needs one from 2023 or later.";
  throw error;
});
