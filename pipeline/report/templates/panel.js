// Writes the figures, the status and the legend beside the map. Names from the user's files only ever reach the page as text nodes.
const element = (id) => document.getElementById(id);
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const minutesText = (value) => (Number.isFinite(value) ? value.toFixed(2) : "n/a");
const SITE_STATES = {
  open: { label: "Opened", shape: "star", radius: 12, glyph: "★" },
  close: { label: "Closed", shape: "cross", radius: 9, glyph: "✖" },
  keep: { label: "Station", shape: "dot", radius: 5.5, glyph: "●" },
  offer: { label: "Site on offer", glyph: "○" },
};

// A share on time is shown only where the replay gave one.
function showFigures(figures, replayed, counts) {
  for (const [side, { within, mean }] of Object.entries(figures)) {
    const onTime = replayed[side] ? percent(replayed[side].onTime) : "not replayed";
    const texts = { onTime, stations: counts[side], mean: minutesText(mean), within: percent(within) };
    for (const [key, text] of Object.entries(texts)) element(`${side}-${key}`).textContent = text;
    element(`${side}-onTime`).classList.toggle("note", !replayed[side]);
  }
}

const moreOrLess = (change) => `${(100 * Math.abs(change)).toFixed(1)} points ${change > 0 ? "more" : "less"} on time`;

function replayedChangeText(now, base) {
  if (now.onTime === base.onTime) return "";
  const calls = Math.abs(now.gained - base.gained), count = calls < 10 ? calls.toFixed(1) : Math.round(calls).toLocaleString("en");
  return ` By the replay: ${moreOrLess(now.onTime - base.onTime)}${now.gained === null ? "" : `, or ${count} calls a year`}.`;
}

function estimatedChangeText(now, before, name) {
  const change = now.onTime - before.onTime;
  return ` Estimate only: ${Math.abs(change) < 5e-4 ? `much the same as` : `about ${moreOrLess(change)} than`} ${name}.`;
}

const unreachedText = ({ unreached }) => (unreached > 1e-9 ? ` ${percent(unreached)} of calls have no station in reach.` : "");

function showLegend(data, scale, withExcluded) {
  const legend = element("legend"), { changes, categories } = data.colours;
  const add = (tag, text) => legend.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  const entry = (glyph, colour, label) => {
    const mark = Object.assign(document.createElement("i"), { textContent: glyph, ariaHidden: "true" });
    mark.style[glyph ? "color" : "background"] = colour;
    add("span", label).prepend(mark);
  };
  legend.replaceChildren();
  for (const [state, style] of Object.entries(SITE_STATES)) entry(style.glyph, changes[state] ?? INK, style.label);
  add("b", scale?.title ?? "Cells of one colour share a nearest station");
  scale?.colours.forEach((colour, step) => {
    const [low, high] = [scale.breaks[step - 1], scale.breaks[step]];
    entry("", colour, low === undefined ? `under ${high}` : high === undefined ? `over ${low}` : `${low} to ${high}`);
  });
  if (!withExcluded) return;
  add("b", "Not on offer");
  data.excluded.reasons.forEach((reason, kind) => entry("", categories[kind % categories.length], reason));
}

// Saves the open sites as layout.csv. A name that a spreadsheet would run as a formula gets a leading quote.
function downloadLayout({ id, name, lon, lat }, open) {
  const cell = (text) => `"${text.replace(/^(?=\s*[=+\-@]|[\t\r])/, "'").replaceAll('"', '""')}"`;
  const rows = [...open].sort((a, b) => a - b).map((site) => [id[site], cell(name[site]), lon[site], lat[site]].join());
  const file = new Blob(["\ufeff", ["site_id,name,longitude,latitude", ...rows, ""].join("\r\n")], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "layout.csv" }).click();
}

// Returns every district, street and site that the search box can find, as [name, x, y].
function findablePlaces({ districts, streets, sites }) {
  const listed = (places, nameOf) => places.x.map((x, index) => [nameOf(index), x, places.y[index]]);
  return [...listed(districts, (index) => districts.name[index]), ...listed(streets, (index) => streets.names[streets.name[index]]), ...listed(sites, (index) => sites.name[index])];
}

