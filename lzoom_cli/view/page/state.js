// All that the page shows. Whoever changes it calls `changed`, and the page is drawn again.
//
// A place is three numbers in mm, along the screen's axes: down, to the back, and to the left of the
// patient. View k looks along axis k.

export const state = {
  about: null,
  screen: null,
  volumes: { overview: null, zoom: null, rival: null },
  windows: { overview: null, zoom: null },
  fitsWindow: { overview: true, zoom: true },
  cursor: [0, 0, 0],
  pointer: null,
  tool: "box",
  isProjected: false,
  ruler: null,
  wipe: 0.5,
  /** The box in hand: its key and number, and its `low` and `high` corners. */
  box: null,
  /** Its strength, prior and focus, which the next box inherits. */
  choices: {},
  rivalKind: "",
  /** "stale" while the box is not the one shown, then "direct", "iterate" and "done". */
  stage: "",
  ending: null,
  statuses: { overview: {}, zoom: {} },
  assessing: null,
  message: null,
  news: { boxes: [] },
  hasEnded: false,
};

const listeners = [];
let isPending = false;
let isStatusOnly = true;

/** The listener is told whether only a status changed, for which no picture need be drawn. */
export function onChange(listener) {
  listeners.push(listener);
}

export function changed(changes = {}) {
  Object.assign(state, changes);
  isStatusOnly = false;
  statusChanged();
}

export function statusChanged() {
  if (isPending) return;
  isPending = true;
  requestAnimationFrame(() => {
    const wasStatusOnly = isStatusOnly;
    [isPending, isStatusOnly] = [false, true];
    for (const listener of listeners) listener(wasStatusOnly);
  });
}

export function say(text, isFault = false) {
  changed({ message: text && { text, isFault } });
}
