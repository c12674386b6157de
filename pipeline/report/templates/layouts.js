// Holds a layout as a listed one with the reader's edits, writes it as a scenario file, and keeps it in the browser.
// A site is known by its position in the lists of `data.sites`.
class Layout {
  // `stations` maps each station's site to the site that it has in `start`, or to null if the reader opened it.
  constructor(start, stations = start.sites.map((site) => [site, site]), savedName = "") {
    Object.assign(this, { start, stations: new Map(stations), savedName });
  }

  get sites() {
    return [...this.stations.keys()];
  }

  get isEdited() {
    return this.stations.size !== this.start.sites.length || [...this.stations].some(([site, origin]) => site !== origin);
  }

  get name() {
    return this.savedName || (this.isEdited ? "Your edit" : this.start.name);
  }

  has(site) {
    return this.stations.has(site);
  }

  closed(site) {
    return new Layout(this.start, [...this.stations].filter(([other]) => other !== site));
  }

  // To open a site whose station was closed brings that station back, with its units.
  opened(site, origin = null) {
    const wasClosed = this.start.sites.includes(site) && ![...this.stations.values()].includes(site);
    return new Layout(this.start, [...this.stations, [site, origin ?? (wasClosed ? site : null)]]);
  }

  moved(from, to) {
    return this.closed(from).opened(to, this.stations.get(from));
  }

  // Returns a station's name, with its place if it has moved.
  stationName(site, siteNames) {
    const name = this.start.stationNames[this.start.sites.indexOf(this.stations.get(site))] ?? siteNames[site];
    return name === siteNames[site] ? name : `${name} (at ${siteNames[site]})`;
  }

  // Returns the scenario file: the changes of `start`, and then the edits, in an order that can be applied.
  scenarioText(name, sites) {
    const { start } = this, origins = new Set(this.stations.values()), lines = [...start.fileLines];
    const add = (words, change) => lines.push(`  # ${words.replace(/[\s\p{C}]+/gu, " ")}`, `  - ${change}`);
    const station = (origin) => {
      const index = start.sites.indexOf(origin);
      return { from: origin, name: start.stationNames[index], reference: yamlText(start.references[index]) };
    };
    const at = (site) => `at: [${sites.longitude[site]}, ${sites.latitude[site]}]`;
    const move = ({ name, reference }, to) => add(`Move ${name} to ${sites.name[to]}`, `move: {station: ${reference}, to: {${at(to)}}}`);
    for (const { name, reference } of start.sites.filter((site) => !origins.has(site)).map(station)) add(`Close ${name}`, `close: {station: ${reference}}`);
    const moves = [...this.stations].filter(([site, origin]) => origin !== null && origin !== site).map(([to, origin]) => ({ ...station(origin), to }));
    while (moves.length) {
      const next = moves.findIndex(({ to }) => !moves.some(({ from }) => from === to));
      if (next >= 0) {
        move(moves[next], moves.splice(next, 1)[0].to);
        continue;
      }
      // Two stations swap places, so one waits at a free site.
      const spare = sites.id.findIndex((_, site) => !this.has(site) && !moves.some(({ from }) => from === site));
      move(moves[0], spare);
      // One that shares its name with another can be found only by where it stands.
      Object.assign(moves[0], { from: spare }, /^"site \d+"$/.test(moves[0].reference) && { reference: `"site ${sites.id[spare]}"` });
    }
    for (const [site, origin] of this.stations) if (origin === null) add(`Open a station at ${sites.name[site]}`, `open: {${at(site)}}`);
    return ["format_version: 1", `name: ${yamlText(name)}`, lines.length ? "changes:" : "changes: []", ...lines, ""].join("\n");
  }
}

// The reader's saved layouts. They are kept in the browser if it allows that, and otherwise until the page is closed.
class SavedLayouts {
  constructor({ key, layouts }) {
    Object.assign(this, { key: `firesite.layouts.1.${key}`, listed: layouts, records: [], areKept: true });
    this.read();
  }

  // Another tab may have saved some, so the storage is read before each change.
  read() {
    try {
      if (this.areKept) this.records = JSON.parse(localStorage.getItem(this.key) ?? "[]").filter(({ name, start, stations }) => name && start && stations);
    } catch {
      this.areKept = false;
    }
  }

  write(records) {
    this.records = records;
    try {
      localStorage.setItem(this.key, JSON.stringify(records));
    } catch {
      this.areKept = false;
    }
  }

  // One that began from an option that this report no longer lists stays in the storage, but cannot be shown.
  get layouts() {
    return this.records.flatMap(({ name, start, stations }) => {
      const listed = this.listed.find((layout) => SavedLayouts.identity(layout) === start);
      return listed ? [new Layout(listed, stations, name)] : [];
    });
  }

  isTaken(name) {
    this.read();
    return [...this.listed, ...this.layouts].some((other) => other.name.toLowerCase() === name.toLowerCase());
  }

  add(name, { start, stations }) {
    this.read();
    this.write([...this.records, { name, start: SavedLayouts.identity(start), stations: [...stations] }]);
  }

  remove({ name, start }) {
    this.read();
    this.write(this.records.filter((record) => record.name !== name || record.start !== SavedLayouts.identity(start)));
  }

  static identity({ fileLines }) {
    return ["changes:", ...fileLines].join("\n");
  }
}

// YAML refuses some of the characters that JSON leaves as they are.
const yamlText = (text) => JSON.stringify(text).replace(/[\p{C}\u00a0\u2028\u2029]/gu, (char) => `\\U${char.codePointAt(0).toString(16).padStart(8, "0")}`);

function downloadScenario(layout, name, sites) {
  const file = new Blob([layout.scenarioText(name, sites)], { type: "application/yaml" });
  const download = `${name.replace(/^\.+|[\\/:*?"<>|\p{C}]/gu, "_")}.yaml`;
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download }).click();
  return download;
}
