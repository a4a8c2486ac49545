// The buttons and fields: what each does, and what it shows of the state.

import { download } from "./api.js";
import { assess, choose, compare, newBox, reshape, save, zoom } from "./jobs.js";
import { cornersOf, figure, middleOf, roiOf } from "./places.js";
import { changed, say, state } from "./state.js";

const STRENGTHS = [0.125, 0.18, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8];
const FOCUS_NAMES = { auto: "Scan and box", scan: "Scan only", box: "Box only", off: "Off" };
const KINDS = ["overview", "zoom"];

const one = (selector) => document.querySelector(selector);
const all = (selector) => [...document.querySelectorAll(selector)];

export function strengths() {
  return [...new Set([...STRENGTHS, state.about.usual.strength])].sort((a, b) => a - b);
}

export function fitWindow(kind) {
  state.fitsWindow[kind] = true;
  state.windows[kind] = state.volumes[kind]?.window;
  changed();
}

export function watchControls(panes) {
  const { about } = state;
  if (state.screen.modality !== "ct") for (const each of all(".ct")) each.remove();
  const priors = about.usual.prior ? about.priors : ["", ...about.priors.filter((name) => name !== about.usualPrior)];
  one("#prior").append(...priors.map((name) => new Option(name || about.usualPrior, name)));
  one("#focus")?.append(...about.focuses.map((name) => new Option(FOCUS_NAMES[name], name)));
  one("#strength").max = strengths().length - 1;

  const on = (selector, name, handler) => all(selector).forEach((each) => each.addEventListener(name, () => handler(each)));
  on("[data-tool]", "click", (button) => changed({ tool: button.dataset.tool }));
  on("[data-format]", "click", (button) => save(button.dataset.format));
  on("#project", "click", () => changed({ isProjected: !state.isProjected }));
  on("#picture", "click", () => savePicture(panes));
  on("#keys", "click", () => one("#help").showModal());
  on("dialog .close", "click", (button) => button.parentElement.close());
  on("#place", "change", (field) => typeBox(field.value));
  on("#strength", "input", (slider) => choose({ strength: strengths()[slider.value] }));
  on("#prior", "change", (list) => choose({ prior: list.value || null }));
  on("#focus", "change", (list) => choose({ focus: list.value }));
  on("#rival", "change", (list) => compare(list.value));
  on("#assess", "click", assess);
  on("#copy", "click", copyCommand);
  for (const kind of KINDS) {
    on(`#${kind} .auto`, "click", () => fitWindow(kind));
    on(`#${kind} input`, "input", () => typeWindow(kind));
  }
}

export function showControls() {
  const { box, choices, ending, assessing, hasEnded } = state;
  for (const button of all("[data-tool]")) button.ariaPressed = button.dataset.tool === state.tool;
  one("#project").ariaPressed = state.isProjected;
  fill(one("#place"), box ? (box.roi ?? roiOf(box)).map((mm) => figure(mm, 7)).join(", ") : "");
  one("#strength").value = strengths().indexOf(choices.strength);
  one("#strength").ariaValueText = one("#settings output").value = `${choices.strength}×`;
  one("#prior").value = choices.prior ?? "";
  if (one("#focus")) one("#focus").value = choices.focus;
  one("#rival").value = state.rivalKind;
  for (const button of all("[data-format]")) button.disabled = !ending || hasEnded;
  one("#assess").disabled = !(ending || assessing) || hasEnded;
  one("#assess").textContent = assessing ? "Stop assessing" : "Assess";
  one("#copy").disabled = !ending;
  if (one("#command").textContent !== ending?.command) one("#command").hidden = true;
  for (const kind of KINDS) {
    const window = state.windows[kind];
    all(`#${kind} input`).forEach((field, k) => fill(field, window ? figure(window[k]) : ""));
    for (const each of all(`#${kind} input, #${kind} .auto`)) each.disabled = !state.volumes[kind];
  }
}

/** Unless it is being typed in. */
function fill(field, value) {
  if (document.activeElement !== field) field.value = value;
}

function typeBox(typed) {
  const roi = typed.replace(/^.*=/, "").split(/[\s,;]+/).filter(Boolean).map(Number);
  if (![4, 6].includes(roi.length) || !roi.every(Number.isFinite) || roi.slice(3).some((mm) => mm <= 0)) {
    return say("Give the box's centre and its side: x, y, z, side, in mm.", true);
  }
  (state.box ? reshape : newBox)({ roi, ...cornersOf(roi) });
  changed({ cursor: middleOf(state.box) });
  zoom();
}

function typeWindow(kind) {
  const [level, width] = all(`#${kind} input`).map((field) => field.valueAsNumber);
  if (!(Number.isFinite(level) && width > 0)) return;
  state.windows[kind] = [level, width];
  state.fitsWindow[kind] = false;
  changed();
}

async function copyCommand() {
  const { command } = state.ending;
  Object.assign(one("#command"), { textContent: command, hidden: false });
  try {
    await navigator.clipboard.writeText(command);
    say("The command is copied.");
  } catch {
    getSelection().selectAllChildren(one("#command"));
    say("The command is selected; copy it with the keyboard.");
  }
}

/** The panes as they lie on the screen. */
function savePicture(panes) {
  const shown = panes.filter((pane) => pane.volume && pane.canvas.clientWidth);
  const places = shown.map((pane) => pane.canvas.getBoundingClientRect());
  const [left, top] = ["left", "top"].map((side) => Math.min(...places.map((place) => place[side])));
  const [right, bottom] = ["right", "bottom"].map((side) => Math.max(...places.map((place) => place[side])));
  const sheet = document.createElement("canvas");
  Object.assign(sheet, { width: (right - left) * devicePixelRatio, height: (bottom - top) * devicePixelRatio });
  const context = sheet.getContext("2d");
  context.fillRect(0, 0, sheet.width, sheet.height);
  shown.forEach(({ canvas }, k) => {
    context.drawImage(canvas, Math.round((places[k].left - left) * devicePixelRatio), Math.round((places[k].top - top) * devicePixelRatio));
  });
  sheet.toBlob((blob) => download(state.box?.number ? `box-${state.box.number}.png` : "overview.png", blob));
}
