// A block of voxels: its sections, its maximum projections, and their pictures in grey.

export const AXES = [0, 1, 2];

/** The axes that run down and across a view. */
export function within(view) {
  return AXES.filter((axis) => axis !== view);
}

export function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

export class Volume {
  #projections = [];
  #pictures = [];

  constructor({ shape, low, spacing, window, isReduced, payload }) {
    Object.assign(this, { shape, low, spacing, window, isReduced });
    this.high = AXES.map((axis) => low[axis] + shape[axis] * spacing[axis]);
    this.strides = [shape[1] * shape[2], shape[2], 1];
    this.values = new Float32Array(payload);
  }

  /** Of the nearest voxel. */
  index(axis, mm) {
    return clamp(Math.floor((mm - this.low[axis]) / this.spacing[axis] + 1e-6), 0, this.shape[axis] - 1);
  }

  centre(axis, index) {
    return this.low[axis] + (clamp(index, 0, this.shape[axis] - 1) + 0.5) * this.spacing[axis];
  }

  holds(place, axes = AXES) {
    return axes.every((axis) => this.low[axis] <= place[axis] && place[axis] <= this.high[axis]);
  }

  at(place) {
    return this.values[AXES.reduce((sum, axis) => sum + this.index(axis, place[axis]) * this.strides[axis], 0)];
  }

  /** Row by row: the section through a place or, with no place, the maximum projection. */
  plane(view, place) {
    if (!place) return (this.#projections[view] ??= this.#projection(view));
    const [down, across] = within(view);
    const [rows, columns] = [this.shape[down], this.shape[across]];
    const [rowStep, columnStep] = [this.strides[down], this.strides[across]];
    const first = this.index(view, place[view]) * this.strides[view];
    const plane = new Float32Array(rows * columns);
    for (let row = 0, at = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++) {
        plane[at++] = this.values[first + row * rowStep + column * columnStep];
      }
    }
    return plane;
  }

  #projection(view) {
    const { shape, values } = this;
    const [down, across] = within(view);
    const steps = AXES.map((axis) => (axis === down ? shape[across] : axis === across ? 1 : 0));
    const plane = new Float32Array(shape[down] * shape[across]).fill(-Infinity);
    for (let i = 0, from = 0; i < shape[0]; i++) {
      for (let j = 0; j < shape[1]; j++) {
        for (let k = 0, to = i * steps[0] + j * steps[1]; k < shape[2]; k++, from++, to += steps[2]) {
          if (values[from] > plane[to]) plane[to] = values[from];
        }
      }
    }
    return plane;
  }

  /** The centre of the brightest voxel that a view shows between two corners. */
  brightest(view, low, high) {
    const first = AXES.map((axis) => (axis === view ? 0 : this.index(axis, low[axis])));
    const last = AXES.map((axis) => (axis === view ? this.shape[axis] - 1 : this.index(axis, high[axis])));
    let [best, most] = [first, -Infinity];
    for (let i = first[0]; i <= last[0]; i++) {
      for (let j = first[1]; j <= last[1]; j++) {
        for (let k = first[2]; k <= last[2]; k++) {
          const value = this.values[i * this.strides[0] + j * this.strides[1] + k];
          if (value > most) [best, most] = [[i, j, k], value];
        }
      }
    }
    return AXES.map((axis) => this.centre(axis, best[axis]));
  }

  /** Values at even steps along a line in a plane, each between its four nearest voxels. */
  profile(view, place, from, to, count) {
    const [plane, axes] = [this.plane(view, place), within(view)];
    const [rows, columns] = axes.map((axis) => this.shape[axis]);
    const value = (row, column) => plane[Math.min(row, rows - 1) * columns + Math.min(column, columns - 1)];
    return Array.from({ length: count }, (_, step) => {
      const [y, x] = axes.map((axis) => {
        const mm = from[axis] + ((to[axis] - from[axis]) * step) / (count - 1);
        return clamp((mm - this.low[axis]) / this.spacing[axis] - 0.5, 0, this.shape[axis] - 1);
      });
      const [row, column] = [Math.floor(y), Math.floor(x)];
      const along = (r) => value(r, column) + (x - column) * (value(r, column + 1) - value(r, column));
      return along(row) + (y - row) * (along(row + 1) - along(row));
    });
  }

  /** A canvas of that plane, a pixel for each voxel. */
  picture(view, place, [level, width]) {
    const key = [place ? this.index(view, place[view]) : "projection", level, width].join();
    const kept = (this.#pictures[view] ??= { canvas: document.createElement("canvas") });
    if (kept.key !== key) {
      const plane = this.plane(view, place);
      const [rows, columns] = within(view).map((axis) => this.shape[axis]);
      const image = new ImageData(columns, rows);
      const [bytes, black, gain] = [image.data, level - width / 2, 255 / width];
      for (let at = 0; at < plane.length; at++) {
        bytes[4 * at] = bytes[4 * at + 1] = bytes[4 * at + 2] = (plane[at] - black) * gain;
        bytes[4 * at + 3] = 255;
      }
      Object.assign(kept.canvas, { width: columns, height: rows }).getContext("2d").putImageData(image, 0, 0);
      kept.key = key;
    }
    return kept.canvas;
  }
}
