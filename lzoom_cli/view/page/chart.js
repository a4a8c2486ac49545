// A small line chart.

import { RULE, freshContext, line, text } from "./canvas.js";
import { figure, ticks } from "./places.js";

/** Each of `curves` has a `name`, a `colour`, and `values` at even steps from 0 to `end`. */
export function drawChart(canvas, curves, end) {
  const context = freshContext(canvas);
  const all = curves.flatMap((curve) => curve.values);
  const [least, most] = [Math.min(...all), Math.max(...all)];
  const [left, right, top, bottom] = [42, canvas.clientWidth - 8, 20, canvas.clientHeight - 16];
  const x = (share) => left + share * (right - left);
  const y = (value) => bottom - ((value - least) / (most - least || 1)) * (bottom - top);
  for (const value of ticks(least, most, 4)) {
    line(context, [[left, y(value)], [right, y(value)]], RULE);
    text(context, figure(value, 7), left - 4, y(value), "right");
  }
  for (const value of ticks(0, end, 5)) text(context, value, x(value / (end || 1)), bottom + 10, "center");
  let at = left;
  for (const { name, colour, values } of curves) {
    line(context, values.map((value, k) => [x(k / (values.length - 1)), y(value)]), colour, 1.25);
    text(context, name, at, 7, "left", colour);
    at += context.measureText(name).width + 12;
  }
}
