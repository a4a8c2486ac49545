const byId = (id) => document.getElementById(id);
const on = (id, event, handler) => byId(id).addEventListener(event, handler);
const rounded = (value, digits) => Number(value.toPrecision(digits));

const sweep = JSON.parse(byId("sweep").textContent);
const [rows, columns] = sweep.shape;
const view = { step: sweep.chosen, slice: 0, level: sweep.level, width: sweep.width, pixel: null };
const decoded = new Map();

/** An image's values on the slice in view, in its own units, row by row. */
function pixels(name) {
  if (!decoded.has(name)) {
    const text = byId(`pixels-${name}`).textContent;
    const scale = sweep.scales?.[name][view.slice];
    decoded.set(name, scale ? decodeSlice(text, view.slice, rows * columns, scale) : decodeFloats(text));
  }
  return decoded.get(name);
}

function sides() {
  const against = byId("against").value;
  return {
    left: pixels(against === "chosen" ? `step-${sweep.chosen}` : against),
    right: pixels(`step-${view.step}`),
  };
}

function paint() {
  for (const [side, values] of Object.entries(sides())) {
    const picture = new ImageData(columns, rows);
    const rgba = picture.data.fill(255);
    for (let i = 0; i < values.length; i++) {
      const grey = 255 * ((values[i] - view.level) / view.width + 0.5);
      rgba[4 * i] = rgba[4 * i + 1] = rgba[4 * i + 2] = grey;
    }
    byId(side).getContext("2d").putImageData(picture, 0, 0);
  }
  if (view.pixel) showProbe();
}

function fact([name, value]) {
  const pair = document.createElement("div");
  pair.appendChild(document.createElement("dt")).textContent = name;
  pair.appendChild(document.createElement("dd")).textContent = value;
  return pair;
}

function showStep(index) {
  view.step = index;
  const step = sweep.steps[index];
  const caption = `λ = ${step.label}${index === sweep.chosen ? " (chosen)" : ""}`;
  byId("step").value = index;
  byId("step").setAttribute("aria-valuetext", caption);
  byId("caption").textContent = caption;
  byId("caption").classList.toggle("chosen", index === sweep.chosen);
  byId("facts").replaceChildren(...Object.entries(step.facts).map(fact));
  byId("command").textContent = step.command;
  byId("copy").textContent = "Copy";
  dots.forEach((dot, other) => dot?.classList.toggle("current", other === index));
  paint();
}

function showSlice(index) {
  const { labels } = sweep.slices;
  view.slice = Math.min(Math.max(index, 0), labels.length - 1);
  byId("slice").value = view.slice;
  byId("slice").setAttribute("aria-valuetext", labels[view.slice]);
  byId("position").textContent = labels[view.slice];
  decoded.clear();
  paint();
}

function offerSlices() {
  byId("slices").hidden = false;
  byId("held").textContent = sweep.slices.note;
  byId("slice").max = sweep.slices.labels.length - 1;
  on("slice", "input", ({ target }) => showSlice(target.valueAsNumber));

  let rolled = 0; // A touchpad sends many small steps where a wheel sends one.
  on("stage", "wheel", (event) => {
    if (event.ctrlKey) return;
    event.preventDefault();
    rolled += event.deltaY;
    if (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL && Math.abs(rolled) < 30) return;
    showSlice(view.slice + Math.sign(rolled));
    rolled = 0;
  });
  document.addEventListener("keydown", (event) => {
    const by = { ArrowUp: -1, ArrowDown: 1, PageUp: -10, PageDown: 10 }[event.key];
    if (!by || event.ctrlKey || event.target.matches("select, input[type=number]")) return;
    event.preventDefault();
    showSlice(view.slice + by);
  });
  showSlice(sweep.slices.middle);
}

function showWipe(percent) {
  byId("wipe").value = percent;
  byId("stage").style.setProperty("--wipe", `${percent}%`);
}

// The sliders count in parts of the first window, so that they suit any units.
const sliders = {
  level: {
    toValue: (notch) => rounded(sweep.level + (sweep.width * notch) / 100, 8),
    toNotch: (level) => (100 * (level - sweep.level)) / sweep.width,
  },
  width: {
    toValue: (notch) => rounded(sweep.width * 2 ** (notch / 10), 3),
    toNotch: (width) => 10 * Math.log2(width / sweep.width),
  },
};

/** Sets level or width, and shows it in every control but the one that the user is moving. */
function setWindow(name, value, source = null) {
  const [field, slider] = [byId(name), byId(`${name}-slider`)];
  const valid = Number.isFinite(value) && (name === "level" || value > 0);
  field.setAttribute("aria-invalid", !valid);
  if (!valid) return;
  view[name] = value;
  if (source !== field) field.value = value;
  if (source !== slider) slider.value = sliders[name].toNotch(value);
  slider.setAttribute("aria-valuetext", `${value} ${sweep.units}`);
  paint();
}

function resetWindow() {
  for (const name of Object.keys(sliders)) setWindow(name, sweep[name]);
}

function point(event) {
  const frame = byId("stage").getBoundingClientRect();
  const within = (part) => Math.min(Math.max(part, 0), 1 - 1e-9);
  const x = within((event.clientX - frame.left) / frame.width);
  const y = within((event.clientY - frame.top) / frame.height);
  if (event.buttons === 1) {
    byId("stage").setPointerCapture(event.pointerId);
    showWipe(100 * x);
  }
  view.pixel = [Math.floor(x * columns), Math.floor(y * rows)];
  showProbe();
}

function showProbe() {
  const [column, row] = view.pixel;
  const read = (values) => `${rounded(values[row * columns + column], 5)} ${sweep.units}`.trim();
  const { left, right } = sides();
  const against = byId("against").selectedOptions[0].text.toLowerCase();
  byId("probe").textContent = `Pixel ${column},${row}: ${against} ${read(left)}, zoom ${read(right)}`;
}

async function copyCommand() {
  try {
    await navigator.clipboard.writeText(sweep.steps[view.step].command);
    byId("copy").textContent = "Copied";
  } catch {
    // Browsers withhold the clipboard from pages served without TLS.
    getSelection().selectAllChildren(byId("command"));
    byId("copy").textContent = "Selected";
  }
}

document.title = byId("title").textContent = sweep.title;
byId("grid").textContent = sweep.grid;
byId("window-heading").textContent = `Grey window${sweep.units ? ` (${sweep.units})` : ""}`;
byId("viewer").style.setProperty("--aspect", sweep.widthMm / sweep.heightMm);
byId("bar").textContent = `${sweep.barMm} mm`;
byId("bar").style.width = `${(100 * sweep.barMm) / sweep.widthMm}%`;
byId("step").max = sweep.steps.length - 1;
for (const side of ["left", "right"]) Object.assign(byId(side), { width: columns, height: rows });
if (!byId("pixels-reference")) document.querySelector("option[value=reference]").remove();
const dots = drawCurve(byId("curve"), sweep.steps, sweep.chosen, showStep);

on("step", "input", ({ target }) => showStep(target.valueAsNumber));
on("choose", "click", () => showStep(sweep.chosen));
on("against", "change", paint);
on("wipe", "input", ({ target }) => showWipe(target.valueAsNumber));
on("stage", "pointerdown", point);
on("stage", "pointermove", point);
on("reset", "click", resetWindow);
on("copy", "click", copyCommand);
for (const [name, { toValue }] of Object.entries(sliders)) {
  on(name, "input", ({ target }) => setWindow(name, target.valueAsNumber, target));
  on(`${name}-slider`, "input", ({ target }) => setWindow(name, toValue(target.valueAsNumber), target));
}

if (sweep.slices) offerSlices();
showWipe(50);
resetWindow();
showStep(sweep.chosen);
