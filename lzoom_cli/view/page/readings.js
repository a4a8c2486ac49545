// What the page tells: progress, the value under the cursor, the profile, findings and the boxes.
// Text from the server only ever becomes `textContent`.

import { ask } from "./api.js";
import { ACCENT, CURRENT, MUTED } from "./canvas.js";
import { drawChart } from "./chart.js";
import { hold, recall } from "./jobs.js";
import { lengthOf, nameOfRival, nameOfZoom } from "./pane.js";
import { figure, rounded, toPatient } from "./places.js";
import { changed, state } from "./state.js";

const POOR_MISFIT = 1.3;
const PROFILE_POINTS = 200;
const one = (selector) => document.querySelector(selector);

export function showStatus() {
  const { assessing, message } = state;
  const [failure, preparing] = [state.news.status?.error, state.news.status?.stage];
  const reduced = state.volumes.overview?.isReduced ? "Shown on larger voxels than its own" : "";
  const busy = assessing ? { text: `Assessing: ${assessing.stage}`, share: assessing.share } : null;
  state.statuses.overview = preparing ? { text: preparing, share: state.news.status.share } : { text: reduced };
  for (const kind of ["overview", "zoom"]) {
    const own = state.statuses[kind];
    const { text = "", share } = kind === "zoom" && own.share === undefined ? (busy ?? own) : own;
    write(one(`#${kind} .status`), text);
    Object.assign(one(`#${kind} progress`), { hidden: share === undefined || state.hasEnded, value: share ?? 0 });
    one(`#${kind} .empty`).hidden = Boolean(state.volumes[kind]);
  }
  if (failure) write(one("#overview .empty"), "The overview could not be made");
  const said = message ?? (failure ? { text: failure, isFault: true } : null);
  Object.assign(one("#message"), { hidden: !said, className: said?.isFault ? "fault" : "" });
  write(one("#message"), said?.text ?? "");
  one("#ended").hidden = !state.hasEnded;
  one("#zoom").classList.toggle("stale", state.stage === "stale");
  one("#zoom").dataset.stage = state.stage;
}

export function showReadings() {
  showReadout();
  showProfile();
  showFindings(state.ending?.told ?? state.news.told);
  showBoxes();
}

/** Only if it differs, so that a screen reader does not repeat it, nor a selection vanish. */
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Fill a list afresh if `content` has changed. */
function rebuild(list, content, items) {
  const key = JSON.stringify(content);
  if (list.dataset.key !== key) list.replaceChildren(...items());
  list.dataset.key = key;
}

function element(name, properties, ...children) {
  const made = Object.assign(document.createElement(name), properties);
  made.append(...children);
  return made;
}

function showReadout() {
  const { pointer, volumes } = state;
  let place = state.cursor;
  if (pointer?.pane.volume) {
    const { pane, pixels } = pointer;
    const under = pane.toPlace(pixels);
    if (pane.volume.holds(under)) place = state.isProjected ? pane.volume.brightest(pane.view, under, under) : under;
  }
  const named = [["Overview", volumes.overview], [nameOfZoom(), state.stage !== "stale" && volumes.zoom], [nameOfRival(), volumes.rival]];
  const values = named.filter(([, volume]) => volume && volume.holds(place)).map(([name, volume]) => `${name} ${figure(volume.at(place))} ${state.screen.units}`);
  const position = toPatient(place).map((mm) => rounded(mm)).join(", ");
  write(one("#readout"), [`LPS ${position} ${state.screen.length}`, ...values].join("      "));
}

function showProfile() {
  const { ruler } = state;
  one("#profile").hidden = !ruler?.pane.volume;
  if (one("#profile").hidden) return;
  const { pane, from, to } = ruler;
  const own = { name: pane.kind === "zoom" ? nameOfZoom() : "Overview", colour: ACCENT, volume: pane.volume };
  const curves = (pane.rival ? [{ name: nameOfRival(), colour: MUTED, volume: pane.rival }, own] : [own]).map((curve) => ({
    ...curve,
    values: curve.volume.profile(pane.view, pane.through, from, to, PROFILE_POINTS),
  }));
  drawChart(one("#profile canvas"), curves, lengthOf(ruler));
  const [least, most] = [Math.min, Math.max].map((extreme) => figure(extreme(...curves.at(-1).values)));
  write(one("#profile p"), `${figure(lengthOf(ruler), 3)} ${state.screen.length} long; from ${least} to ${most} ${state.screen.units}`);
}

function showFindings(told) {
  one("#findings").hidden = !told || !(state.ending || told.findings.length || told.warnings.length);
  if (one("#findings").hidden) return;
  const { findings, warnings, path } = told;
  const fitsPoorly = state.ending?.misfit > POOR_MISFIT;
  rebuild(one("#findings ul"), [findings, warnings, fitsPoorly], () => {
    const items = [
      ...findings.map(({ cause, size, remedy, isWarning }) => element("li", { className: isWarning ? "warning" : "" }, element("b", {}, cause), `: ${size}; ${remedy}.`)),
      ...warnings.map((text) => element("li", { className: "warning" }, text)),
    ];
    const otherwise = fitsPoorly ? "The zoom misses the data by well over their noise, and no cause was found. Distrust faint detail." : "Nothing was found amiss.";
    return items.length ? items : [element("li", {}, otherwise)];
  });
  one("#path").hidden = !path;
  if (!path) return;
  const colours = [ACCENT, CURRENT, "#7ee0a3"];
  drawChart(one("#path canvas"), path.shifts.map((values, k) => ({ name: "xyz"[k], colour: colours[k], values })), path.views);
  write(one("#path p"), `The path in ${state.screen.length}, view by view. It lay ${path.rms} ${state.screen.length} from its mean place (RMS), and at most ${path.most}.`);
}

function showBoxes() {
  const { boxes } = state.news;
  one("#boxes").hidden = !boxes.length;
  const focused = document.activeElement.closest("#boxes li")?.dataset.box;
  rebuild(one("#boxes ul"), [boxes, state.box?.key], () => boxes.toReversed().map(boxItem));
  if (focused && document.activeElement === document.body) one(`#boxes [data-box="${focused}"] button`)?.focus();
}

function boxItem(box) {
  const centre = box.roi_mm.slice(0, 3).map((mm) => rounded(mm, -1)).join(", ");
  const words = `${box.number}:  ${figure(Math.max(...box.roi_mm.slice(3)), 3)} ${state.screen.length} at ${centre}`;
  const show = element("button", { ariaPressed: box.key === state.box?.key, onclick: () => recall(box) }, words);
  const item = element("li", {}, show, element("button", { ariaLabel: `Remove box ${box.number}`, onclick: () => remove(box) }, "×"));
  item.dataset.box = box.key;
  return item;
}

async function remove({ key }) {
  if (key === state.box?.key) {
    hold(null);
    state.volumes.zoom = null;
  }
  changed({ news: await ask(`boxes/${key}`, "DELETE").catch(() => state.news) });
}
