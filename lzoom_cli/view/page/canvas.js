// What panes and charts both draw with.

const style = getComputedStyle(document.documentElement);
export const [INK, MUTED, RULE, ACCENT, CURRENT] = ["ink", "muted", "rule", "accent", "current"].map((name) =>
  style.getPropertyValue(`--${name}`),
);

/** A cleared context that counts the page's pixels, however dense the screen's are. */
export function freshContext(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  context.resetTransform();
  context.clearRect(0, 0, width, height);
  context.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(context, { font: "11px system-ui, sans-serif", textBaseline: "middle" });
}

export function line(context, points, colour, width = 1) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
}

export function text(context, words, x, y, align = "left", colour = MUTED) {
  Object.assign(context, { textAlign: align, fillStyle: colour }).fillText(words, x, y);
}

/** Legible on any grey. */
export function label(context, words, x, y, align = "left", colour = INK) {
  Object.assign(context, { textAlign: align, strokeStyle: "black", lineWidth: 3, lineJoin: "round" }).strokeText(words, x, y);
  text(context, words, x, y, align, colour);
}
