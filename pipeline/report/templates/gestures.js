// Turns the mouse and the fingers into actions on the map. Positions are in CSS pixels from the canvas's corner.

// The mouse reads by hovering, opens or closes by a click, and drags a station or else the map.
function connectMouse(view, { hover, leave, stationAt, click, drag, drop }) {
  const { canvas } = view, positionOf = (event) => [event.offsetX, event.offsetY];
  const onMouse = (type, handle) => canvas.addEventListener(type, (event) => event.pointerType === "mouse" && handle(event));
  let press;
  onMouse("pointerdown", (event) => {
    if (event.button) return;
    press = { at: positionOf(event), station: stationAt(positionOf(event)), hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  });
  onMouse("pointermove", (event) => {
    const at = positionOf(event);
    if (!press) return hover(at);
    const step = at.map((pixel, axis) => pixel - press.at[axis]);
    if (!press.hasMoved && Math.hypot(...step) < 5) return;
    Object.assign(press, { at, hasMoved: true });
    leave();
    if (press.station === undefined) view.pan(...step);
    else drag(press.station, at);
  });
  for (const type of ["pointerup", "pointercancel"]) onMouse(type, (event) => {
    const ended = press, at = type === "pointerup" ? positionOf(event) : undefined;
    press = undefined;
    if (ended?.hasMoved && ended.station !== undefined) drop(ended.station, at);
    else if (ended && at && !ended.hasMoved) click(at);
  });
  onMouse("pointerleave", leave);
}

// One finger scrolls the page, two move and zoom the map, and a tap only reads. No gesture changes a station.
function connectTouch(view, tap) {
  const { canvas } = view;
  let tapAt, pinch;
  const positionOf = ({ clientX, clientY }) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [clientX - left - canvas.clientLeft, clientY - top - canvas.clientTop];
  };
  const pinchOf = ({ touches }) => {
    if (touches.length !== 2) return undefined;
    const [[left, top], [right, bottom]] = [...touches].map(positionOf);
    return { middle: [(left + right) / 2, (top + bottom) / 2], apart: Math.max(Math.hypot(right - left, bottom - top), 1) };
  };
  for (const type of ["touchstart", "touchmove", "touchend", "touchcancel"]) canvas.addEventListener(type, (event) => {
    const before = pinch;
    pinch = pinchOf(event);
    if (type === "touchmove" && tapAt && Math.hypot(...positionOf(event.touches[0]).map((pixel, axis) => pixel - tapAt[axis])) > 10) tapAt = undefined;
    if (!pinch) return;
    tapAt = undefined;
    if (event.cancelable) event.preventDefault();
    if (!before) return;
    view.pan(...pinch.middle.map((pixel, axis) => pixel - before.middle[axis]));
    view.zoom(pinch.apart / before.apart, ...pinch.middle);
  }, { passive: false });
  // A pen sends no touch events in some browsers, so the tap comes from the pointer. A scroll cancels the pointer.
  canvas.addEventListener("pointerdown", (event) => (tapAt = event.pointerType !== "mouse" && event.isPrimary ? positionOf(event) : undefined));
  canvas.addEventListener("pointerup", (event) => {
    if (tapAt && Math.hypot(...positionOf(event).map((pixel, axis) => pixel - tapAt[axis])) <= 10) tap(tapAt);
    tapAt = undefined;
  });
}
