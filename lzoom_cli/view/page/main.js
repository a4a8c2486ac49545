// Starts the page, and keeps it in touch with the server.

import { Unreachable, ask, work } from "./api.js";
import { showControls, watchControls } from "./controls.js";
import { recall } from "./jobs.js";
import { watchKeys } from "./keys.js";
import { watchMouse } from "./mouse.js";
import { Pane } from "./pane.js";
import { middleOf, stackAxis } from "./places.js";
import { showReadings, showStatus } from "./readings.js";
import { changed, onChange, state } from "./state.js";
import { AXES, Volume } from "./volume.js";

const FEWEST_SLICES_IN_3D = 4;
const [WAITING_MS, WATCHING_MS] = [100, 700];

let overviewNumber = 0;

async function hearNews() {
  if (!state.about) {
    state.about = await ask("about");
    document.title = `${state.about.inputs[0]} - lzoom`;
    document.querySelector("#inputs").textContent = state.about.inputs.join(", ");
  }
  const news = await ask("news");
  if (state.hasEnded || JSON.stringify(news) !== JSON.stringify(state.news)) changed({ news, hasEnded: false });
  if (!(state.news.overview > overviewNumber)) return;
  const number = state.news.overview;
  for await (const message of work("overview", {})) showOverview(message);
  overviewNumber = number;
}

function showOverview(message) {
  const volume = (state.volumes.overview = new Volume(message));
  state.windows.overview ??= state.about.window ?? volume.window;
  if (!state.screen) start(message);
  changed();
}

function start({ directions, ownAxes, names, isPatient, units, modality, length }) {
  const { about, volumes } = state;
  state.screen = { directions, ownAxes, names, isPatient, units, modality, length };
  document.querySelector("[for=place]").textContent = `Box, ${length}`;
  state.choices = { ...about.usual };
  state.windows.zoom = about.window;
  state.cursor = middleOf(volumes.overview).map((mm, axis) => volumes.overview.centre(axis, volumes.overview.index(axis, mm)));

  const isFlat = volumes.overview.shape[stackAxis()] < FEWEST_SLICES_IN_3D;
  document.querySelector("main").classList.toggle("flat", isFlat);
  document.querySelector("#project").hidden = volumes.overview.shape[stackAxis()] === 1;
  const panes = ["overview", "zoom"].flatMap((kind) => (isFlat ? [stackAxis()] : AXES).map((view) => new Pane(kind, view)));
  const resizing = new ResizeObserver(() => changed());
  for (const pane of panes) {
    document.querySelector(`#${pane.kind} .panes`).append(pane.canvas);
    resizing.observe(pane.canvas);
    watchMouse(pane);
  }
  watchKeys(panes);
  watchControls(panes);
  onChange((isStatusOnly) => {
    if (isStatusOnly) return;
    if (state.stage === "stale") for (const pane of panes) if (pane.kind === "zoom") pane.reset();
    showControls();
    showReadings();
    for (const pane of panes) pane.draw();
  });

  const { boxes } = state.news;
  const first = boxes.find((box) => `#${box.key}` === location.hash) ?? boxes.find((box) => box.key === "given0");
  if (first) recall(first);
}

for (const heading of document.querySelectorAll(".heading")) heading.append(document.querySelector("#heading").content.cloneNode(true));
onChange(showStatus);
for (;;) {
  await hearNews().catch((error) => {
    if (!(error instanceof Unreachable)) throw error;
    changed({ hasEnded: true });
  });
  await new Promise((wake) => setTimeout(wake, state.screen || state.hasEnded ? WATCHING_MS : WAITING_MS));
}
