/** A map from the range of `values` onto [from, to]. Equal values land in the middle. */
function linearScale(values, from, to) {
  const low = Math.min(...values);
  const span = Math.max(...values) - low;
  return (value) => from + (to - from) * (span > 0 ? (value - low) / span : 0.5);
}

/** Plots held-out error against lambda, and returns each step's dot, or null where it has none. */
function drawCurve(svg, steps, chosen, onPick) {
  const [left, right, top, bottom] = [66, 412, 26, 142];
  const add = (tag, attributes, text = "") => {
    const element = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return svg.appendChild(element);
  };

  const logarithmic = steps.every((step) => step.lambda > 0);
  const places = steps.map((step, index) => (logarithmic ? Math.log(step.lambda) : index));
  const xs = places.map(linearScale(places, left, right));
  const errors = steps.map((step) => step.heldOut).filter((error) => error !== null);
  const toY = linearScale(errors, bottom, top);
  const ys = steps.map((step) => (step.heldOut === null ? null : toY(step.heldOut)));
  const leftToRight = [...steps.keys()].sort((a, b) => xs[a] - xs[b]);

  for (const error of errors.length ? [Math.min(...errors), Math.max(...errors)] : []) {
    const y = toY(error);
    add("line", { x1: left, x2: right, y1: y, y2: y });
    add("text", { x: left - 10, y: y + 4, "text-anchor": "end" }, error.toPrecision(4));
  }
  let labelled = -Infinity;
  for (const index of leftToRight) {
    if (xs[index] - labelled < 60) continue;
    labelled = xs[index];
    add("text", { x: labelled, y: bottom + 22, "text-anchor": "middle" }, steps[index].label);
  }
  add("line", { x1: xs[chosen], x2: xs[chosen], y1: top - 6, y2: bottom, class: "chosen" });
  add("text", { x: xs[chosen], y: top - 11, "text-anchor": "middle", class: "chosen" }, "chosen");
  const points = leftToRight.filter((index) => ys[index] !== null);
  add("polyline", { points: points.map((index) => `${xs[index]},${ys[index]}`).join(" ") });

  return ys.map((cy, index) => {
    if (cy === null) return null;
    const dot = add("circle", { cx: xs[index], cy, r: 3.5, class: index === chosen ? "chosen" : "" });
    dot.addEventListener("click", () => onPick(index));
    return dot;
  });
}

