// Paints the map. Cells are the pixels of one small image, and the roads are stroked again only
// once the view has come to rest, so a click costs little even in a large city.
const INK = "#1c2430";
const LINE_STYLES = { streets: ["#3b465440", 0.6], main_roads: ["#3b465480", 0.9], districts: ["#5b2a86c0", 1], outline: ["#3b4654", 1.2] };
const STREET_SCALES = { main: 0.07, minor: 0.2 };  // the scales, in pixels per metre, from which street names are shown
const LINE_HEIGHT = 14;
const LABEL_SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [1, -1], [-1, -1], [1, 1], [-1, 1]];  // the directions in which a station's label is tried, in order

class Drawing {
  constructor(data, view) {
    const minOf = (values) => values.reduce((a, b) => Math.min(a, b)), maxOf = (values) => values.reduce((a, b) => Math.max(a, b));
    const { x, y } = data.cells, size = data.cellSize, west = minOf(x), top = maxOf(y);
    const [columns, rows] = [maxOf(x) - west, top - minOf(y)].map((span) => Math.round(span / size) + 1);
    Object.assign(this, { data, view, columns, rows, corner: [west - size / 2, top + size / 2], widths: new Map() });
    this.pixelOf = x.map((east, cell) => Math.round((top - y[cell]) / size) * columns + Math.round((east - west) / size));
    this.cellOf = new Map(this.pixelOf.map((pixel, cell) => [pixel, cell]));
    this.cells = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    this.basemap = document.createElement("canvas");
  }

  cellAt(x, y) {
    const [column, row] = [x - this.corner[0], this.corner[1] - y].map((metres) => Math.floor(metres / this.data.cellSize));
    return column >= 0 && column < this.columns ? this.cellOf.get(row * this.columns + column) : undefined;
  }

  // Recolours the image of the cells. `colourOf` returns a cell's colour as #rrggbb.
  colourCells(colourOf) {
    const image = new ImageData(this.columns, this.rows), pixels = new DataView(image.data.buffer);
    this.pixelOf.forEach((pixel, cell) => pixels.setUint32(4 * pixel, parseInt(colourOf(cell).slice(1), 16) * 256 + 255));
    this.cells.getContext("2d").putImageData(image, 0, 0);
  }

  // Redraws the off-screen canvas of roads, boundaries and candidate sites for the current view.
  drawBasemap({ sites, excluded }) {
    const { view, data } = this, context = Object.assign(this.basemap, { width: view.canvas.width, height: view.canvas.height }).getContext("2d");
    const weight = Math.min(Math.max(view.scale / 0.05, 0.6), 2), onScreen = ([left, top]) => left > -300 && top > -300 && left < view.width + 300 && top < view.height + 300;
    context.scale(devicePixelRatio, devicePixelRatio);
    for (const [name, [colour, thickness]] of Object.entries(LINE_STYLES)) {
      const { x, y } = data.lines[name];
      Object.assign(context, { strokeStyle: colour, lineWidth: thickness * weight }).beginPath();
      x.forEach((east, index) => east !== null && context[index && x[index - 1] !== null ? "lineTo" : "moveTo"](...view.toScreen(east, y[index])));
      context.stroke();
    }
    const dots = (places, radius, colourOf) => places.x.forEach((x, index) => {
      const spot = view.toScreen(x, places.y[index]);
      if (onScreen(spot)) this.drawMark(context, spot, "dot", radius, ...colourOf(index));
    });
    const { categories } = data.colours;
    if (excluded) dots(data.excluded, 2, (index) => [categories[data.excluded.reason[index] % categories.length], "#0000"]);
    if (sites) dots(data.sites, Math.min(Math.max(50 * view.scale, 1.2), 4), () => ["#fff", "#3b4654"]);
    this.basemapBox = [...view.toPlace(0, 0), ...view.toPlace(view.width, view.height)];
  }

  drawMark(context, [left, top], shape, radius, fill, line = "#fff") {
    context.beginPath();
    if (shape === "dot") context.arc(left, top, radius, 0, 2 * Math.PI);
    const corners = { star: 10, cross: 12 }[shape] ?? 0;
    for (let index = 0; index < corners; index++) {
      const inner = shape === "star" ? index % 2 : index % 3 === 0;
      const turn = shape === "star" ? index / 10 : (Math.floor(index / 3) + [0, 0.3, 0.7][index % 3]) / 4;
      const reach = radius * (inner ? 0.45 : 1);
      context.lineTo(left + reach * Math.sin(2 * Math.PI * turn), top - reach * Math.cos(2 * Math.PI * turn));
    }
    context.closePath();
    Object.assign(context, { fillStyle: fill, strokeStyle: line, lineWidth: 1 }).fill();
    context.stroke();
  }

  // Paints the whole map. Each mark has a place, shape, radius, colour and label, and the most important come first.
  paint(marks) {
    const { view } = this, context = view.canvas.getContext("2d"), side = this.data.cellSize * view.scale;
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.clearRect(0, 0, view.width, view.height);
    context.imageSmoothingEnabled = false;
    context.drawImage(this.cells, ...view.toScreen(...this.corner), this.columns * side, this.rows * side);
    if (this.basemapBox) {
      const [[left, top], [right, bottom]] = [0, 2].map((index) => view.toScreen(this.basemapBox[index], this.basemapBox[index + 1]));
      context.drawImage(this.basemap, left, top, right - left, bottom - top);
    }
    const spots = marks.map((mark) => ({ ...mark, spot: view.toScreen(...mark.place) }));
    this.drawLabels(context, spots);
    for (const { spot, shape, radius, colour } of spots.toReversed()) this.drawMark(context, spot, shape, radius, colour);
    this.drawScaleBar(context);
  }

  // A label is left out, never cut, where it would cross another or the edge.
  drawLabels(context, marks) {
    const { view } = this, { areas, streets } = this.data;
    const boxOf = ({ spot: [left, top], radius }) => [left - radius, top - radius, left + radius, top + radius];
    const [changed, kept] = [true, false].map((isProminent) => marks.filter((mark) => mark.isProminent === isProminent));
    const taken = [[view.width - 50, 0, view.width, 130], [0, view.height - 34, 130, view.height], ...changed.map(boxOf)];  // the first two boxes are the zoom buttons and the scale bar
    this.labels = [];
    const placeLabel = (text, font, colour, spots, { degrees = 0, avoid = [] } = {}) => {
      const lines = degrees ? [text] : text.split(/(?<= &) /), turn = (degrees * Math.PI) / 180;
      if (!this.widths.has(font + lines)) this.widths.set(font + lines, Math.max(...lines.map((line) => Object.assign(context, { font }).measureText(line).width)));
      const half = this.widths.get(font + lines) / 2;
      const [across, down] = [half * Math.cos(turn) + 3, half * Math.abs(Math.sin(turn)) + (lines.length * LINE_HEIGHT) / 2];
      for (const [left, top] of spots(across, down)) {
        const box = [left - across, top - down, left + across, top + down];
        if (box[0] < 0 || box[1] < 0 || box[2] > view.width || box[3] > view.height) continue;
        const crosses = (other) => box[0] < other[2] && box[2] > other[0] && box[1] < other[3] && box[3] > other[1];
        if (taken.some(crosses) || avoid.some(crosses)) continue;
        taken.push(box);
        this.labels.push(text);
        context.save();
        context.translate(left, top);
        context.rotate(-turn);
        Object.assign(context, { font, fillStyle: colour, strokeStyle: "#ffffffd0", lineWidth: 3, lineJoin: "round", textAlign: "center", textBaseline: "middle" });
        for (const draw of ["strokeText", "fillText"]) lines.forEach((line, index) => context[draw](line, 0, (index - (lines.length - 1) / 2) * LINE_HEIGHT));
        context.restore();
        return true;
      }
    };
    const labelMark = ({ label, isProminent, radius, spot: [left, top] }, avoid) => placeLabel(
      label, `${isProminent ? "bold 12" : 11}px sans-serif`, INK,
      (across, down) => LABEL_SIDES.map(([east, south]) => [left + east * (radius + across + 1), top + south * (radius + down + 1)]),
      { avoid },
    );
    const keptBoxes = kept.map(boxOf);
    for (const mark of changed) labelMark(mark, keptBoxes) || labelMark(mark);  // a change is named even in a crowd
    taken.push(...keptBoxes);
    for (const mark of kept) labelMark(mark);
    areas.name.forEach((name, index) => {
      if (areas.word !== "district" || areas.x[index] === null) return;
      const [left, top] = view.toScreen(areas.x[index], areas.y[index]);
      placeLabel(name, "italic bold 11px sans-serif", "#5b2a86", () => [0, -15, 15].map((step) => [left, top + step]));
    });
    const streetCount = view.scale > STREET_SCALES.minor ? streets.x.length : view.scale > STREET_SCALES.main ? streets.main : 0;
    for (let index = 0; index < streetCount; index++) {
      const [left, top] = view.toScreen(streets.x[index], streets.y[index]);
      if (left > 0 && top > 0 && left < view.width && top < view.height) placeLabel(streets.names[streets.name[index]], "10px sans-serif", "#3b4654", () => [[left, top]], { degrees: streets.degrees[index] });
    }
  }

  drawScaleBar(context) {
    const { scale, height } = this.view, power = 10 ** Math.floor(Math.log10(110 / scale));
    const metres = [5, 2, 1].map((step) => step * power).find((length) => length * scale <= 110);
    Object.assign(context, { fillStyle: INK, font: "11px sans-serif", textAlign: "left" }).fillRect(10, height - 12, metres * scale, 2);
    context.fillText(metres < 1000 ? `${metres} m` : `${metres / 1000} km`, 10, height - 17);
  }
}

