// Between the screen's axes and the patient's (LPS), and boxes in either.

import { state } from "./state.js";
import { AXES, clamp } from "./volume.js";

export function toPatient(place) {
  return AXES.map((k) => AXES.reduce((sum, axis) => sum + place[axis] * state.screen.directions[axis][k], 0));
}

function fromPatient(point) {
  return state.screen.directions.map((direction) => AXES.reduce((sum, k) => sum + direction[k] * point[k], 0));
}

/** The letter of the LPS coordinate that an axis follows, with a prime if only nearly, and its sign. */
export function coordinateOf(axis) {
  const cosine = state.screen.directions[axis][2 - axis];
  return { name: "zyx"[axis] + (Math.abs(cosine) < 0.9999 ? "′" : ""), sign: Math.sign(cosine) };
}

/** To about a tenth of the overview's voxel, or `finer` places beyond. */
export function rounded(mm, finer = 0) {
  const places = 1 - Math.floor(Math.log10(Math.min(...state.volumes.overview.spacing)) + 0.3) + finer;
  return Number(mm.toFixed(clamp(places, 0, 12))) + 0;
}

export function figure(value, digits = 4) {
  const near = Number(value.toPrecision(digits));
  return near && Math.abs(near) < 0.001 ? near.toExponential() : String(near);
}

/** The axis along which the scan's slices follow each other. */
export function stackAxis() {
  return state.screen.ownAxes.indexOf(0);
}

export function middleOf({ low, high }) {
  return AXES.map((axis) => (low[axis] + high[axis]) / 2);
}

/** As --roi-mm takes it: the centre, then the width, height and depth, or one side for all. */
export function roiOf(box) {
  const sides = [2, 1, 0].map((own) => {
    const axis = state.screen.ownAxes.indexOf(own);
    return rounded(box.high[axis] - box.low[axis], 1);
  });
  const centre = toPatient(middleOf(box)).map((mm) => rounded(mm, 1));
  return [...centre, ...(new Set(sides).size === 1 ? sides.slice(0, 1) : sides)];
}

export function cornersOf([x, y, z, ...sides]) {
  const middle = fromPatient([x, y, z]);
  const half = state.screen.ownAxes.map((own) => (sides[2 - own] ?? sides[0]) / 2);
  return { low: AXES.map((axis) => middle[axis] - half[axis]), high: AXES.map((axis) => middle[axis] + half[axis]) };
}

/** On the edges of the overview's voxels, and cut to the overview unless wholly outside it. */
export function snapped(box) {
  const { low, spacing, shape } = state.volumes.overview;
  const ends = AXES.map((axis) => {
    const [from, to] = [box.low[axis], box.high[axis]].map((mm) => (mm - low[axis]) / spacing[axis]).sort((a, b) => a - b);
    const count = Math.max(1, Math.round(to - from));
    const start = Math.round((from + to - count) / 2);
    const meets = start < shape[axis] && start + count > 0;
    return [start, start + count].map((edge) => low[axis] + (meets ? clamp(edge, 0, shape[axis]) : edge) * spacing[axis]);
  });
  return { low: ends.map((pair) => pair[0]), high: ends.map((pair) => pair[1]) };
}

/** A box drawn between two places of a view. It is as deep as it is wide, or one separate slice. */
export function drawn(view, from, to, depthAt) {
  const [low, high] = [[...from], [...to]];
  const side = AXES.reduce((sum, axis) => sum + (axis === view ? 0 : Math.abs(to[axis] - from[axis]) / 2), 0);
  const isSlice = view === stackAxis() && !state.about.solvesVolumes;
  const half = isSlice ? 0 : side / 2;
  [low[view], high[view]] = [depthAt - half, depthAt + half];
  return snapped({ low, high });
}

/** Round numbers between two ends, no more than about `most`. */
export function ticks(from, to, most) {
  const rough = Math.abs(to - from) / Math.max(most, 1);
  if (!(rough > 0)) return [from];
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((times) => times * decade >= rough);
  const [first, last] = [Math.ceil(Math.min(from, to) / step), Math.floor(Math.max(from, to) / step)];
  return Array.from({ length: last - first + 1 }, (_, k) => Number(((first + k) * step).toPrecision(10)) + 0);
}
