// One view of the overview or of the zoom, with its axes and all that is drawn over it.

import { ACCENT, CURRENT, INK, RULE, freshContext, label, line, text } from "./canvas.js";
import { coordinateOf, cornersOf, figure, rounded, ticks } from "./places.js";
import { state } from "./state.js";
import { within } from "./volume.js";

const MARGINS = { left: 40, right: 8, top: 22, bottom: 20 };
const RIVAL_NAMES = { initial: "Initial image", fbp: "FBP at equal noise" };
const FIRST_NAMES = { ct: "FBP", mri: "Zero-filled", pet: "OSEM" };

export function nameOfZoom() {
  return state.stage === "direct" ? (FIRST_NAMES[state.screen.modality] ?? "Direct image") : "Zoom";
}

export function nameOfRival() {
  return RIVAL_NAMES[state.rivalKind];
}

export function lengthOf({ from, to }) {
  return Math.hypot(...from.map((mm, axis) => to[axis] - mm));
}

export class Pane {
  /** `kind` is "overview" or "zoom". */
  constructor(kind, view) {
    Object.assign(this, { kind, view, axes: within(view) });
    this.canvas = Object.assign(document.createElement("canvas"), { tabIndex: 0, role: "img" });
    this.canvas.ariaLabel = `${state.screen.names[view]} of the ${kind}`;
    this.canvas.dataset.view = view;
    this.reset();
  }

  reset() {
    this.magnification = 1;
    this.pan = [0, 0, 0];
  }

  get volume() {
    return state.volumes[this.kind];
  }

  get rival() {
    return this.kind === "zoom" ? state.volumes.rival : null;
  }

  /** The place that its section passes through, or null for a projection. */
  get through() {
    return state.isProjected ? null : state.cursor;
  }

  get area() {
    const { left, right, top, bottom } = MARGINS;
    return { left, top, right: this.canvas.clientWidth - right, bottom: this.canvas.clientHeight - bottom };
  }

  /** In pixels a mm. */
  get scale() {
    const { area, volume } = this;
    const [tall, wide] = this.axes.map((axis) => volume.high[axis] - volume.low[axis]);
    return this.magnification * Math.min((area.right - area.left) / wide, (area.bottom - area.top) / tall);
  }

  #middle(axis) {
    return (this.volume.low[axis] + this.volume.high[axis]) / 2 + this.pan[axis];
  }

  toPixels(place) {
    const { area, scale } = this;
    const [y, x] = this.axes.map((axis) => (place[axis] - this.#middle(axis)) * scale);
    return [x + (area.left + area.right) / 2, y + (area.top + area.bottom) / 2];
  }

  /** In the section that is shown. */
  toPlace([x, y]) {
    const { area, scale, volume, view } = this;
    const [place, [down, across]] = [[], this.axes];
    place[view] = volume.centre(view, volume.index(view, state.cursor[view]));
    place[down] = this.#middle(down) + (y - (area.top + area.bottom) / 2) / scale;
    place[across] = this.#middle(across) + (x - (area.left + area.right) / 2) / scale;
    return place;
  }

  rectangle({ low, high }) {
    const [[left, top], [right, bottom]] = [this.toPixels(low), this.toPixels(high)];
    return { left, top, right, bottom };
  }

  /** What the picture covers of the pane. */
  get shown() {
    const [area, whole] = [this.area, this.rectangle(this.volume)];
    const [left, top] = ["left", "top"].map((side) => Math.max(area[side], whole[side]));
    const [right, bottom] = ["right", "bottom"].map((side) => Math.min(area[side], whole[side]));
    return { left, top, right, bottom };
  }

  get divider() {
    const { left, right } = this.shown;
    return left + state.wipe * (right - left);
  }

  draw() {
    if (!this.canvas.clientWidth) return;
    const context = freshContext(this.canvas);
    if (!this.volume) return;
    context.save();
    clipTo(context, this.area);
    this.#drawImage(context, this.volume);
    if (this.rival) this.#drawRival(context);
    if (this.kind === "overview") this.#drawBoxes(context);
    this.#drawCursor(context);
    if (state.ruler?.pane === this) this.#drawRuler(context);
    context.restore();
    this.#drawAxes(context);
    this.#drawTitle(context);
  }

  #drawImage(context, volume) {
    const { left, top, right, bottom } = this.rectangle(volume);
    const picture = volume.picture(this.view, this.through, state.windows[this.kind]);
    context.drawImage(picture, left, top, right - left, bottom - top);
  }

  #drawRival(context) {
    const { shown, divider } = this;
    context.save();
    clipTo(context, { ...shown, right: divider });
    this.#drawImage(context, this.rival);
    label(context, nameOfRival(), divider - 6, shown.top + 10, "right");
    context.restore();
    label(context, nameOfZoom(), divider + 6, shown.top + 10, "left", ACCENT);
    line(context, [[divider, shown.top], [divider, shown.bottom]], INK);
    line(context, [[divider, shown.bottom - 40], [divider, shown.bottom - 16]], INK, 5);
  }

  #drawBoxes(context) {
    const isCut = ({ low, high }) => state.isProjected || (low[this.view] <= state.cursor[this.view] && state.cursor[this.view] <= high[this.view]);
    for (const other of state.news.boxes) {
      const corners = cornersOf(other.roi_mm);
      if (other.key !== state.box?.key && isCut(corners)) this.#drawBox(context, corners, other.number, "#ffb84d66");
    }
    if (!state.box) return;
    context.setLineDash(isCut(state.box) ? [] : [3, 4]);
    const corners = this.#drawBox(context, state.box, state.box.number, ACCENT);
    context.setLineDash([]);
    context.fillStyle = ACCENT;
    for (const [x, y] of corners) context.fillRect(x - 2.5, y - 2.5, 5, 5);
  }

  #drawBox(context, box, number, colour) {
    const { left, top, right, bottom } = this.rectangle(box);
    const corners = [[left, top], [right, top], [right, bottom], [left, bottom]];
    line(context, [...corners, corners[0]], colour, 1.25);
    if (number) label(context, number, left + 1, top - 8, "left", colour);
    return corners;
  }

  /** The zoom's is kept to its edges, so that it hides nothing. */
  #drawCursor(context) {
    const [x, y] = this.toPixels(state.cursor);
    const { left, top, right, bottom } = this.shown;
    const arms = [[[left, y], [1, 0], x - left], [[right, y], [-1, 0], right - x], [[x, top], [0, 1], y - top], [[x, bottom], [0, -1], bottom - y]];
    for (const [[fromX, fromY], [dx, dy], room] of arms) {
      const length = this.kind === "zoom" ? Math.min(8, room) : room - 10;
      const colour = this.kind === "zoom" ? CURRENT : "#6cb6ff70";
      if (length > 0) line(context, [[fromX, fromY], [fromX + dx * length, fromY + dy * length]], colour);
    }
  }

  #drawRuler(context) {
    const ends = [state.ruler.from, state.ruler.to].map((place) => this.toPixels(place));
    line(context, ends, "black", 3);
    line(context, ends, "#7ee0a3", 1.25);
    context.fillStyle = "#7ee0a3";
    for (const [x, y] of ends) context.fillRect(x - 2, y - 2, 4, 4);
    const [x, y] = [(ends[0][0] + ends[1][0]) / 2, Math.min(ends[0][1], ends[1][1]) - 10];
    label(context, `${figure(lengthOf(state.ruler), 3)} ${state.screen.length}`, x, y, "center", "#7ee0a3");
  }

  #drawAxes(context) {
    const { left, top, right, bottom } = this.shown;
    const [first, last] = [this.toPlace([left, top]), this.toPlace([right, bottom])];
    const [down, across] = this.axes;
    const marks = (axis, count) => {
      const { sign } = coordinateOf(axis);
      return ticks(sign * first[axis], sign * last[axis], count).map((mm) => [mm, this.toPixels(first.with(axis, sign * mm))]);
    };
    line(context, [[left - 0.5, top], [left - 0.5, bottom + 0.5], [right, bottom + 0.5]], RULE);
    for (const [mm, [x]] of marks(across, (right - left) / 42)) {
      line(context, [[x, bottom], [x, bottom + 4]], RULE);
      text(context, mm, x, bottom + 12, "center");
    }
    for (const [mm, [, y]] of marks(down, (bottom - top) / 34)) {
      line(context, [[left - 4, y], [left, y]], RULE);
      text(context, mm, left - 6, y, "right");
    }
    if (state.screen.isPatient && this.kind === "overview") {
      label(context, "SAR"[down], (left + right) / 2 + 8, top + 8, "center");
      label(context, "SAR"[across], left + 4, (top + bottom) / 2 - 8);
    }
  }

  #drawTitle(context) {
    const { view, volume } = this;
    const { name, sign } = coordinateOf(view);
    const mm = rounded(sign * volume.centre(view, volume.index(view, state.cursor[view])));
    const [down, across] = this.axes.map((axis) => coordinateOf(axis).name);
    text(context, `${state.screen.names[view]}, ${state.isProjected ? "maximum" : `${name} = ${mm} ${state.screen.length}`}`, 8, 11, "left", INK);
    text(context, `${across} →  ${down} ↕  ${state.screen.length}`, this.canvas.clientWidth - 8, 11, "right");
  }
}

function clipTo(context, { left, top, right, bottom }) {
  context.beginPath();
  context.rect(left, top, right - left, bottom - top);
  context.clip();
}
