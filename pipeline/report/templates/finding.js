// Finds a station, district, street, crossroads or site by its words, in any order.
const SHORT_FORMS = {
  st: "street", saint: "street", rd: "road", ave: "avenue", av: "avenue", blvd: "boulevard", dr: "drive", ln: "lane", ct: "court", pl: "place",
  hwy: "highway", pkwy: "parkway", stn: "station", n: "north", s: "south", e: "east", w: "west",
};
const JOINING_WORDS = new Set(["and", "at", "the", "no"]);

function wordsOf(text) {
  const words = text.toLowerCase().normalize("NFKD").replace(/\p{M}|['’]/gu, "").match(/\p{N}+|\p{L}+/gu) ?? [];
  return words.filter((word) => !JOINING_WORDS.has(word)).map((word) => (Object.hasOwn(SHORT_FORMS, word) ? SHORT_FORMS[word] : word.replace(/^0+(?=\d)/, "")));
}

// Returns the places in two lists, of which the second is searched only if the first has no match.
function findablePlaces({ areas, streets, crossroads, sites, layouts, hasToday }) {
  const place = (kind, name, { x, y }, index) => ({ kind, name, index, x: x[index], y: y[index], words: wordsOf(name) });
  const today = new Set(hasToday ? layouts[0].sites : []), allSites = sites.name.map((name, site) => place(today.has(site) ? "station" : "site", name, sites, site));
  const districts = areas.word === "district" ? areas.name.map((name, index) => place("district", name, areas, index)) : [];
  const firstLabels = new Map(streets.name.map((name, index) => [name, index]).reverse());
  const corners = crossroads.name.map((name, index) => place("crossroads", `${streets.names[name]} & ${streets.names[crossroads.other[index]]}`, crossroads, index));
  const nameOf = ({ words }) => words.toSorted().join(), named = new Set(corners.map(nameOf));
  return [
    [
      ...allSites.filter(({ kind }) => kind === "station"),
      ...districts.filter(({ x }) => x !== null),
      ...[...firstLabels].map(([name, index]) => place("street", streets.names[name], streets, index)),
    ],
    [...corners, ...allSites.filter((site) => site.kind === "site" && !named.has(nameOf(site)))],
  ];
}

// Returns the `best` match if there is no doubt of it, and the `others`. A word may be cut short, but a number may not.
function findPlaces(lists, text) {
  const wanted = wordsOf(text), isImplied = (word, { kind }) => kind === "station" && ["fire", "station"].includes(word);
  const fits = (word, place) => isImplied(word, place) || place.words.some((own) => own === word || (!/\d/.test(word) && own.startsWith(word)));
  const isWhole = (place) => place.words.every((own) => wanted.includes(own) || isImplied(own, place));
  const matches = lists.map((list) => list.filter((place) => wanted.length && wanted.every((word) => fits(word, place)))).find(({ length }) => length) ?? [];
  const sure = matches.length === 1 ? matches : matches.filter(isWhole), best = sure.length === 1 ? sure[0] : undefined;
  return { best, others: matches.filter((place) => place !== best).sort((a, b) => isWhole(b) - isWhole(a) || a.name.localeCompare(b.name)) };
}
