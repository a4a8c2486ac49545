// What clicking, dragging and the wheel do in a pane.

import { newBox, reshape, zoom } from "./jobs.js";
import { drawn, middleOf, snapped } from "./places.js";
import { changed, state } from "./state.js";
import { AXES, clamp } from "./volume.js";

const GRIP = 6;
const LEAST_DRAG = 4;
const WHEEL_STEP = 30;

export function watchMouse(pane) {
  const { canvas } = pane;
  let drag = null;
  let wheel = 0;
  const pixelsOf = (event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const on = (name, handler) => canvas.addEventListener(name, (event) => pane.volume && handler(event, pixelsOf(event)), { passive: false });

  on("pointerdown", (event, pixels) => {
    canvas.setPointerCapture(event.pointerId);
    drag = { pixels, gesture: gestureFor(pane, event, pixels), hasMoved: false, button: event.button };
  });
  on("pointermove", (event, pixels) => {
    if (drag) {
      drag.hasMoved ||= Math.hypot(pixels[0] - drag.pixels[0], pixels[1] - drag.pixels[1]) >= LEAST_DRAG;
      if (drag.hasMoved) drag.gesture.move(pixels);
    } else {
      canvas.style.cursor = gestureFor(pane, event, pixels).cursor;
    }
    changed({ pointer: { pane, pixels } });
  });
  on("pointerup", (_, pixels) => {
    if (drag?.hasMoved) drag.gesture.end?.();
    else if (drag?.button === 0) point(pane, pixels);
    drag = null;
  });
  on("pointercancel", () => (drag = null));
  on("pointerleave", () => changed({ pointer: null }));
  on("contextmenu", (event) => event.preventDefault());
  on("dblclick", () => showAlone(pane));
  on("wheel", (event, pixels) => {
    event.preventDefault();
    const delta = event.deltaY * (event.deltaMode ? WHEEL_STEP : 1);
    if (event.ctrlKey || pane.volume.shape[pane.view] === 1 && state.volumes.overview.shape[pane.view] === 1) {
      magnify(pane, pixels, Math.exp(-clamp(delta, -50, 50) / 200));
    } else if (Math.abs((wheel += delta)) >= WHEEL_STEP) {
      step(pane, pane.view, Math.sign(wheel));
      wheel = 0;
    }
  });
}

/** Move the cursor by whole voxels of a pane. */
export function step(pane, axis, count) {
  const { volume } = pane;
  changed({ cursor: state.cursor.with(axis, volume.centre(axis, volume.index(axis, state.cursor[axis]) + count)) });
}

export function showAlone(pane) {
  pane.canvas.classList.toggle("alone");
  changed();
}

/** In a projection, the cursor goes to the voxel that shows there. */
function point(pane, pixels) {
  const place = pane.toPlace(pixels);
  if (!pane.volume.holds(place)) return;
  changed({ cursor: state.isProjected ? pane.volume.brightest(pane.view, place, place) : place });
}

function magnify(pane, pixels, factor) {
  const before = pane.toPlace(pixels);
  pane.magnification = clamp(pane.magnification * factor, 1, 32);
  panTo(pane, before, pixels);
}

/** Bring a place under these pixels, as far as the picture stays in sight. */
function panTo(pane, place, pixels) {
  const [now, { low, high }] = [pane.toPlace(pixels), pane.volume];
  for (const axis of pane.axes) {
    const most = ((high[axis] - low[axis]) / 2) * (1 - 1 / pane.magnification);
    pane.pan[axis] = clamp(pane.pan[axis] + place[axis] - now[axis], -most, most);
  }
  changed();
}

/** What a drag from here would do: its `cursor`, its `move` and perhaps its `end`. */
function gestureFor(pane, event, pixels) {
  const from = pane.toPlace(pixels);
  if (event.button === 1 || event.ctrlKey) return { cursor: "grab", move: (to) => panTo(pane, from, to) };
  if (event.button === 2 || state.tool === "window") return windowing(pane, pixels);
  if (event.shiftKey || state.tool === "ruler") {
    return { cursor: "crosshair", move: (to) => changed({ ruler: { pane, from, to: pane.toPlace(to) } }) };
  }
  if (pane.kind === "overview") return (state.box && reshaping(pane, pixels)) || drawing(pane, from);
  return pane.rival ? wiping(pane) : { cursor: "crosshair", move: (to) => point(pane, to) };
}

function windowing(pane, [fromX, fromY]) {
  const [level, width] = state.windows[pane.kind];
  return {
    cursor: "all-scroll",
    move([x, y]) {
      state.windows[pane.kind] = [level + ((y - fromY) / 200) * width, width * Math.exp((x - fromX) / 150)];
      state.fitsWindow[pane.kind] = false;
    },
  };
}

function wiping(pane) {
  const { left, right } = pane.shown;
  return { cursor: "ew-resize", move: ([x]) => changed({ wipe: clamp((x - left) / (right - left), 0, 1) }) };
}

/** Drawn on a projection, a box lies at the depth of the brightest thing in it. */
function drawing(pane, from) {
  const { view, volume } = pane;
  let isNew = true;
  let to = from;
  return {
    cursor: "crosshair",
    move(pixels) {
      to = pane.toPlace(pixels);
      (isNew ? newBox : reshape)(drawn(view, from, to, from[view]));
      isNew = false;
    },
    end() {
      if (state.isProjected) reshape(drawn(view, from, to, volume.brightest(view, state.box.low, state.box.high)[view]));
      release();
    },
  };
}

/** Resizing by an edge or a corner, moving by the inside, and null elsewhere. */
function reshaping(pane, [x, y]) {
  const [box, from, sides] = [state.box, pane.toPlace([x, y]), pane.rectangle(state.box)];
  const grip = (at, low, high) => {
    const inner = Math.min(GRIP, (high - low) / 4);
    if (at < low - GRIP || at > high + GRIP) return null;
    return at < low + inner ? "low" : at > high - inner ? "high" : "inside";
  };
  const grips = [grip(y, sides.top, sides.bottom), grip(x, sides.left, sides.right)];
  if (grips.includes(null)) return null;
  const compass = { low: "n", high: "s", inside: "" }[grips[0]] + { low: "w", high: "e", inside: "" }[grips[1]];
  return {
    cursor: compass ? `${compass}-resize` : "move",
    move(pixels) {
      const to = pane.toPlace(pixels);
      const by = AXES.map((axis) => (axis === pane.view ? 0 : to[axis] - from[axis]));
      if (!compass) return reshape(moved(box, by));
      const corners = { low: [...box.low], high: [...box.high] };
      const { low, spacing } = pane.volume;
      pane.axes.forEach((axis, k) => {
        if (grips[k] === "inside") return;
        const voxels = Math.round((box[grips[k]][axis] + by[axis] - low[axis]) / spacing[axis]);
        corners[grips[k]][axis] = low[axis] + voxels * spacing[axis];
      });
      reshape(snapped(corners));
    },
    end: release,
  };
}

/** It keeps its size, and stops at the overview's edges. */
export function moved(box, by) {
  const { low, high } = state.volumes.overview;
  const shift = AXES.map((axis) => clamp(by[axis], Math.min(0, low[axis] - box.low[axis]), Math.max(0, high[axis] - box.high[axis])));
  const shifted = (corner) => corner.map((mm, axis) => mm + shift[axis]);
  return snapped({ low: shifted(box.low), high: shifted(box.high) });
}

function release() {
  zoom();
  changed({ cursor: middleOf(state.box) });
}
