// The work that this tab asks of the server. A new zoom cancels only this tab's old one.

import { Refusal, Unreachable, download, work } from "./api.js";
import { cornersOf, figure, middleOf, roiOf } from "./places.js";
import { changed, say, state, statusChanged } from "./state.js";
import { Volume } from "./volume.js";

let zooming = new AbortController();
let comparing = new AbortController();
let report = null;
let timer = null;

function asked() {
  return { key: state.box.key, roi_mm: state.box.roi ?? roiOf(state.box), ...state.choices };
}

function setStatus(status) {
  state.statuses.zoom = status;
  statusChanged();
}

/** Gives each message to the handler of its kind, and says whether the work reached its end. */
async function follow(address, sent, signal, handlers) {
  try {
    for await (const message of work(address, sent, signal)) handlers[message.kind]?.(message);
    return true;
  } catch (error) {
    if (signal?.aborted) return false;
    if (!(error instanceof Refusal || error instanceof Unreachable)) throw error;
    say(error.message || "The server did not answer.", true);
    return false;
  }
}

export function stop() {
  clearTimeout(timer);
  zooming.abort();
  comparing.abort();
  if (state.statuses.zoom.share !== undefined) setStatus({ text: state.ending ? summary() : "Stopped" });
}

/** Take a box in hand. What is shown of the old one no longer holds. */
export function hold(box) {
  stop();
  state.volumes.rival = null;
  state.statuses.zoom = {};
  changed({ box, stage: "stale", ending: null, message: null });
}

export function newBox(corners) {
  state.fitsWindow.zoom = !state.about.window;
  hold({ key: Math.random().toString(36).slice(2), ...corners });
}

export function reshape(corners) {
  hold({ key: state.box.key, number: state.box.number, ...corners });
}

export function recall({ key, number, roi_mm, ...choices }) {
  state.fitsWindow.zoom = !state.about.window;
  hold({ key, number, roi: roi_mm, ...cornersOf(roi_mm) });
  changed({ choices, cursor: middleOf(state.box) });
  zoom();
}

export function choose(choices) {
  Object.assign(state.choices, choices);
  changed();
  if (state.box) zoomSoon(60);
}

/** For keys and sliders, whose next change may be on its way. */
export function zoomSoon(ms) {
  stop();
  changed({ ending: null });
  timer = setTimeout(zoom, ms);
}

export async function zoom() {
  stop();
  const { signal } = (zooming = new AbortController());
  // Another strength of the same box is judged in the same window, with no FBP between.
  const isSameBox = ["iterate", "done"].includes(state.stage);
  if (state.rivalKind === "fbp") state.volumes.rival = null;
  changed({ ending: null, message: null, stage: isSameBox ? "iterate" : state.stage });
  setStatus({ text: "Starting", share: 0 });
  let doing = "";
  await follow("zoom", asked(), signal, {
    progress({ stage, share }) {
      setStatus({ text: stage === "solving" ? doing : [state.stage === "direct" && doing, stage].filter(Boolean).join("; "), share });
    },
    picture(message) {
      const isDirect = !message.iterations;
      state.box.number = message.number;
      history.replaceState(null, "", `${location.href.split("#")[0]}#${state.box.key}`);
      if (isDirect && isSameBox) return;
      state.volumes.zoom = new Volume(message);
      if (!state.windows.zoom || (state.fitsWindow.zoom && !isSameBox)) state.windows.zoom = message.window;
      doing = isDirect ? "First picture" : `Iteration ${message.iterations}`;
      setStatus({ text: doing, share: state.statuses.zoom.share });
      changed({ stage: isDirect ? "direct" : "iterate" });
    },
    done(ending) {
      changed({ ending, stage: "done" });
    },
  });
  if (signal.aborted) return;
  setStatus({ text: state.ending ? summary() : "No zoom" });
  if (state.ending && !state.volumes.rival) compare(state.rivalKind);
}

function summary() {
  const { lambda, iterations, misfit, misfitBefore } = state.ending;
  const sides = [...new Set(state.volumes.zoom.spacing.filter((_, axis) => state.volumes.zoom.shape[axis] > 1).map((mm) => figure(mm, 3)))];
  const parts = [`${sides.join(" × ")} ${state.screen.length}`];
  if (misfit !== null) {
    const before = misfitBefore === null ? "" : `${figure(misfitBefore, 3)} to `;
    parts.push(`lambda ${figure(lambda, 3)}`, `${iterations} iterations`, `misfit ${before}${figure(misfit, 3)}`);
  }
  return parts.join(", ");
}

export async function compare(rivalKind) {
  comparing.abort();
  state.volumes.rival = null;
  changed({ rivalKind });
  if (!state.ending) return;
  const { signal } = (comparing = new AbortController());
  if (rivalKind) {
    const text = rivalKind === "fbp" ? "Measuring the zoom's noise" : "Enlarging";
    setStatus({ text, share: 0 });
    await follow("rival", { ...asked(), rival: rivalKind }, signal, {
      progress: ({ share }) => setStatus({ text, share }),
      picture(message) {
        state.volumes.rival = new Volume(message);
        changed();
      },
    });
  }
  if (!signal.aborted) setStatus({ text: summary() });
}

export function save(format) {
  say("Saving");
  follow("save", { ...asked(), format }, null, {
    saved: ({ path }) => say(`Saved as ${path}`),
    download({ name, payload }) {
      download(name, new Blob([payload]));
      say(`Downloaded ${name}. To save on the server, start it with -o DIR.`);
    },
  });
}

/** It goes on while other boxes are drawn. Asking again stops it. */
export async function assess() {
  if (state.assessing) return state.assessing.controller.abort();
  const [sent, controller] = [asked(), new AbortController()];
  const subject = JSON.stringify(sent);
  if (report?.subject !== subject) {
    changed({ assessing: { controller, stage: "starting", share: 0 } });
    const isDone = await follow("assess", sent, controller.signal, {
      progress: ({ stage, share }) => changed({ assessing: { controller, stage, share } }),
      report({ path, payload }) {
        report = { subject, page: new TextDecoder().decode(payload) };
        if (path) say(`The report is saved in ${path}`);
      },
    });
    changed({ assessing: null });
    if (!isDone) return;
  }
  document.querySelector("#report iframe").srcdoc = report.page;
  document.querySelector("#report").showModal();
}
