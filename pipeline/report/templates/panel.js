// Writes the figures, the status and the legend beside the map. Names from the user's files only ever reach the page as text nodes.
// A layout's `outcome` has the figures of its `replay` and the districts' `shares`, if it was tested. An edit has neither.
const element = (id) => document.getElementById(id);
const make = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};
const quoted = ({ name }) => `“${name.replace(" (advised)", "")}”`;
const percent = (share) => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : "");
const callsText = (calls) => (Math.abs(calls) < 10 ? Math.abs(calls).toFixed(1) : Math.round(Math.abs(calls)).toLocaleString("en"));
const minutesSeconds = (seconds) => (Number.isFinite(seconds) ? `${Math.floor(Math.round(seconds) / 60)}:${String(Math.round(seconds) % 60).padStart(2, "0")}` : "");
const SITE_STATES = {
  open: { label: "Opened", shape: "star", radius: 12, glyph: "★" },
  close: { label: "Closed", shape: "cross", radius: 9, glyph: "✖" },
  keep: { label: "Station", shape: "dot", radius: 5.5, glyph: "●" },
  offer: { label: "Possible site", glyph: "○" },
};

const tableRow = ([name, ...cells], className = "") => make("tr", { className }, make("th", { scope: "row" }, name), ...cells.map((text) => make("td", { className: "n" }, text)));

// Shows a row for each outcome. An edit comes after the layout that it began as.
function showFigures(outcomes) {
  element("figures").tBodies[0].replaceChildren(...outcomes.map(({ layout, replay }) => tableRow(
    [layout.name, percent(replay?.on_time) || "not tested", minutesSeconds(replay?.mean_s), String(layout.stations.size)], replay ? "" : "untested",
  )));
}

// Shows a column for each tested outcome, with the largest loss by the last of them first.
function showDistricts({ areas }, outcomes) {
  const columns = outcomes.filter(({ shares }) => shares), [first, last] = [columns[0], columns.at(-1)];
  const gain = (area) => last?.shares[area] - first?.shares[area] || 0, heads = columns.map(({ layout }) => layout.name);
  const table = element("district-figures"), word = areas.word[0].toUpperCase() + areas.word.slice(1);
  table.tHead.replaceChildren(make("tr", {}, make("th", {}, word), ...["Calls", ...heads].map((head) => make("th", { className: "n" }, head))));
  table.tBodies[0].replaceChildren(...areas.name.map((_, area) => area).sort((a, b) => gain(a) - gain(b)).map((area) => tableRow([
    areas.name[area],
    areas.calls[area] === null ? "" : Math.round(areas.calls[area]).toLocaleString("en"),
    ...columns.map(({ shares }) => percent(shares[area])),
  ])));
  element("by-district").hidden = !columns.length;
}

function districtText({ areas }, area, outcomes) {
  const shares = outcomes.filter(({ shares }) => percent(shares?.[area])).map(({ layout, shares }) => `${percent(shares[area])} with ${quoted(layout)}`);
  return shares.length ? `Calls on time: ${shares.join(", and ")}.` : `The test has no figure for this ${areas.word}.`;
}

function replayText(now, base) {
  if (now.layout.start === base.layout.start || !Number.isFinite(now.replay?.gained) || !Number.isFinite(base.replay?.gained)) return "";
  const gained = now.replay.gained - base.replay.gained;
  return `In the test, it has ${callsText(gained)} ${gained < 0 ? "fewer" : "more"} calls a year on time than ${quoted(base.layout)}.`;
}

// Says how the driving times of an edit differ from those of the layout that it is compared with.
function editText({ now, base: before }, base) {
  const changes = Array.from(now.minutes, (_, cell) => minutesLonger(now, before, cell)), finite = changes.filter(Number.isFinite);
  const [shorter, longer] = [-1, 1].map((sign) => finite.reduce((most, change) => Math.max(most, sign * change), 0).toFixed(1));
  const parts = Object.entries({ shorter, longer }).filter(([, most]) => Number(most)).map(([word, most]) => `up to ${most} minutes ${word} in some places`);
  const lost = changes.includes(Infinity) ? " Some places are now out of every station's reach." : "";
  return `Against ${quoted(base)}, the drive from the nearest station is ${parts.join(", and ") || "much the same"}.${lost} To learn how many calls would be on time, download the scenario and have it tested.`;
}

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
  add("b", scale?.title ?? "Places of one colour share a nearest station");
  scale?.colours.forEach((colour, step) => {
    const [low, high] = [scale.breaks[step - 1], scale.breaks[step]];
    entry("", colour, low === undefined ? `under ${high}` : high === undefined ? `over ${low}` : `${low} to ${high}`);
  });
  if (!withExcluded) return;
  add("b", "Ruled out");
  data.excluded.reasons.forEach((reason, kind) => entry("", categories[kind % categories.length], reason));
}
