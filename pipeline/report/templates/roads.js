// Stroking every road takes longer than all the rest of an update, so the roads are drawn into
// one image, and drawn again only when the view has moved.
function keepRoadsDrawn(lines, plot, view, source) {
  const LOOKS = { streets: [0.2, 0.5], main_roads: [0.5, 0.8], outline: [0.9, 1.2] };
  let timer;

  function draw() {
    const { x_range: across, y_range: up } = plot, { width, height } = view.frame.bbox;
    if (!(width > 0 && height > 0)) return;
    const canvas = document.createElement("canvas"), pen = canvas.getContext("2d");
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const [w, h] = [across.end - across.start, up.end - up.start];
    pen.strokeStyle = "#3b4654";
    for (const [name, [alpha, thickness]] of Object.entries(LOOKS)) {
      const { x, y } = lines[name];
      Object.assign(pen, { globalAlpha: alpha, lineWidth: thickness * devicePixelRatio * Math.min(width / 700, 1) });
      pen.beginPath();
      x.forEach((east, at) => {
        if (east === null) return;
        const step = at > 0 && x[at - 1] !== null ? "lineTo" : "moveTo";
        pen[step](((east - across.start) / w) * canvas.width, ((up.end - y[at]) / h) * canvas.height);
      });
      pen.stroke();
    }
    source.data = { url: [canvas.toDataURL()], x: [across.start], y: [up.end], w: [w], h: [h] };
  }

  function drawSoon() {
    clearTimeout(timer);
    timer = setTimeout(draw, 120);
  }

  for (const range of [plot.x_range, plot.y_range]) range.change.connect(drawSoon);
  new ResizeObserver(drawSoon).observe(document.getElementById("map"));
  draw();
}

