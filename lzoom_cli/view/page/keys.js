// The keyboard. Keys that need a picture act on the one that has the focus, or else on the first.

import { choose, compare, newBox, reshape, stop, zoom, zoomSoon } from "./jobs.js";
import { moved, showAlone, step } from "./mouse.js";
import { drawn, middleOf, snapped, stackAxis } from "./places.js";
import { fitWindow, strengths } from "./controls.js";
import { changed, state } from "./state.js";
import { AXES, clamp } from "./volume.js";

const ARROWS = { ArrowUp: [0, -1], ArrowDown: [0, 1], ArrowLeft: [1, -1], ArrowRight: [1, 1] };
const PAGES = { PageUp: -1, PageDown: 1 };
const NEW_BOX_IN_FIELDS = 1 / 6;
const PAUSE_MS = 250;

export function watchKeys(panes) {
  document.addEventListener("keydown", (event) => {
    const isTyping = event.target.matches("select, input:not([type=range])");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey || document.querySelector("dialog[open]")) return;
    const focused = panes.find((pane) => pane.canvas === event.target && pane.volume);
    const isFree = focused || event.target === document.body;
    const pane = focused ?? panes[0];
    const action = anywhere(pane)[event.key.toLowerCase()] ?? (isFree && inPane(pane, event));
    if (!action) return;
    event.preventDefault();
    action();
    changed({ pointer: null });
  });
}

function anywhere(pane) {
  return {
    b: () => changed({ tool: "box" }),
    r: () => changed({ tool: "ruler" }),
    w: () => changed({ tool: "window" }),
    m: () => changed({ isProjected: !state.isProjected }),
    a: () => fitWindow(pane.kind),
    f: () => showAlone(pane),
    c: nextRival,
    0: () => pane.reset(),
    "[": () => stepStrength(-1),
    "]": () => stepStrength(1),
    ",": () => changed({ wipe: clamp(state.wipe - 0.05, 0, 1) }),
    ".": () => changed({ wipe: clamp(state.wipe + 0.05, 0, 1) }),
    "+": () => grow(1),
    "=": () => grow(1),
    "-": () => grow(-1),
    "?": () => document.querySelector("#help").showModal(),
    escape() {
      stop();
      changed({ ruler: null, message: null, tool: "box" });
    },
  };
}

function inPane(pane, { key, shiftKey }) {
  if (key === "Enter") return () => (state.tool === "ruler" ? markRuler(pane) : boxAtCursor());
  const [axis, sign] = key in ARROWS ? [pane.axes[ARROWS[key][0]], ARROWS[key][1]] : [pane.view, PAGES[key]];
  if (!sign) return null;
  if (!(shiftKey && state.box)) return () => step(pane, axis, sign);
  return () => changeBox(moved(state.box, [0, 0, 0].with(axis, sign * state.volumes.overview.spacing[axis])));
}

function boxAtCursor() {
  const { low, high } = state.volumes.overview;
  const half = (Math.max(...AXES.map((axis) => high[axis] - low[axis])) * NEW_BOX_IN_FIELDS) / 2;
  const [from, to] = [-half, half].map((by) => state.cursor.map((mm) => mm + by));
  newBox(drawn(stackAxis(), from, to, state.cursor[stackAxis()]));
  zoom();
}

function grow(voxels) {
  if (!state.box) return;
  const { spacing } = state.volumes.overview;
  const by = AXES.map((axis) => {
    const isThin = state.box.high[axis] - state.box.low[axis] < 2.5 * spacing[axis];
    const isSlices = axis === stackAxis() && !state.about.solvesVolumes;
    return isSlices || (isThin && voxels < 0) ? 0 : voxels * spacing[axis];
  });
  changeBox(snapped({ low: state.box.low.map((mm, axis) => mm - by[axis]), high: state.box.high.map((mm, axis) => mm + by[axis]) }));
}

function changeBox(corners) {
  reshape(corners);
  changed({ cursor: middleOf(corners) });
  zoomSoon(PAUSE_MS);
}

function markRuler(pane) {
  const place = pane.toPlace(pane.toPixels(state.cursor));
  const isOpen = state.ruler?.pane === pane && state.ruler.from === state.ruler.to;
  changed({ ruler: { pane, from: isOpen ? state.ruler.from : place, to: place } });
}

function stepStrength(by) {
  const stops = strengths();
  choose({ strength: stops[clamp(stops.indexOf(state.choices.strength) + by, 0, stops.length - 1)] });
}

function nextRival() {
  const kinds = [...document.querySelector("#rival").options].map((option) => option.value);
  compare(kinds[(kinds.indexOf(state.rivalKind) + 1) % kinds.length]);
}
