// Moving the levels: by dragging a flag, with its keys, or by typing a number.

import { advantage, objectives } from "./columns.js";
import { byId, clamp, followDrag, html, pointerShares, setText } from "./dom.js";
import { exactly, extent, snap } from "./numbers.js";
import { placeOfLevel, valueOnAxis } from "./parallel.js";
import { KINDS, state, update, watch } from "./state.js";

const OPENING_PIXELS = 10; // a flag dragged this far beyond its end of the axis is open
const DRAG_PARTS = 400; // of an axis: the steps in which a flag follows the pointer
const KEY_PARTS = 150;
const KEY_STEPS = {
  ArrowLeft: -1,
  ArrowDown: -1,
  ArrowRight: 1,
  ArrowUp: 1,
  PageDown: -10,
  PageUp: 10,
};
const NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/;

// The changes of one drag, or of one run of keys, are one step of the history.
let gesture;
const beginGesture = () => {
  gesture = Math.floor(Math.random() * 2 ** 31);
};

export function mountHandles(rows) {
  byId("grey-key").after(html("span", { id: "hint", role: "status" }));
  for (const [i, { axis, flags, fields }] of rows.entries()) {
    for (const kind of KINDS) {
      makeSlider(kind, i, flags[kind], axis);
      makeEditable(kind, i, fields[kind]);
    }
  }
}

/** Say why a typed level was not taken, or else how the flags work. */
function showHint() {
  const refused = byId("parallel").querySelector("input:invalid");
  const usage = " Drag a flag off the end to leave it open.";
  setText(byId("hint"), refused?.validationMessage ?? usage);
  byId("hint").classList.toggle("worse", refused !== null);
}

function setLevel(kind, i, level) {
  if (level === state.levels[kind][i]) return;
  const { aspiration, reservation } = state.levels;
  const levels = { aspiration, reservation, [kind]: state.levels[kind].with(i, level) };
  update({ levels });
  dispatchEvent(new CustomEvent("steered", { detail: { ...levels, gesture } }));
}

/** Set objective `i`'s level of that kind, as a step of its own. */
export function moveLevel(kind, i, level) {
  beginGesture();
  setLevel(kind, i, level);
}

const otherLevel = (kind, i) => state.levels[KINDS[1 - KINDS.indexOf(kind)]][i];

/** Whether the aspiration would still be better than the reservation. */
function isInOrder(kind, i, level) {
  const other = otherLevel(kind, i);
  if (level === null || other === null) return true;
  return advantage(objectives[i], level, other) * (kind === "aspiration" ? 1 : -1) > 0;
}

/** Set a round level near `value`, on an axis of that many `parts`. It stops short of the other. */
function slideTo(kind, i, value, parts) {
  const { stepAt } = state.scales[objectives[i].index];
  const level = snap(value, stepAt(value, parts));
  if (isInOrder(kind, i, level)) return setLevel(kind, i, level);
  const other = otherLevel(kind, i);
  const step = stepAt(other, parts);
  const back = (kind === "aspiration") === objectives[i].maximize ? step : -step;
  setLevel(kind, i, snap(other + back, step));
}

function makeSlider(kind, i, flag, axis) {
  const { name, index, maximize } = objectives[i];
  Object.assign(flag, { role: "slider", tabIndex: 0, ariaLabel: `${name}: ${kind}` });
  flag.title = `The ${kind} for ${name}. Drag it or use the arrow keys; Delete leaves it open.`;
  watch(["levels", "scales"], () => {
    const level = state.levels[kind][i];
    flag.ariaValueMin = state.scales[index].valueAt(0);
    flag.ariaValueMax = state.scales[index].valueAt(1);
    flag.ariaValueNow = level ?? valueOnAxis(i, placeOfLevel(kind, i));
    flag.ariaValueText = level === null ? "open" : exactly(level);
  });

  flag.addEventListener("pointerdown", (down) => {
    if (down.button !== 0) return;
    const grip = pointerShares(down, axis)[0] - placeOfLevel(kind, i);
    const move = (event) => {
      const place = pointerShares(event, axis)[0] - grip;
      const beyond = (kind === "aspiration" ? -place : place - 1) * axis.clientWidth;
      if (beyond > OPENING_PIXELS) setLevel(kind, i, null);
      else slideTo(kind, i, valueOnAxis(i, clamp(place, 0, 1)), DRAG_PARTS);
    };
    beginGesture();
    update({ dragging: true });
    followDrag(down, move, () => update({ dragging: false }));
  });

  flag.addEventListener("focus", beginGesture);
  flag.addEventListener("keydown", (event) => {
    const level = state.levels[kind][i];
    const steps = KEY_STEPS[event.key] * (event.shiftKey ? 10 : 1);
    if (event.key === "Delete" || event.key === "Backspace") {
      setLevel(kind, i, null);
    } else if (steps && !event.altKey && !event.metaKey) {
      // Left and right follow the axis, which runs backwards if maximised; up is always more.
      const backwards = maximize && (event.key === "ArrowLeft" || event.key === "ArrowRight");
      const ends = extent(state.designs.map((design) => design[index])) ?? [0, 1];
      const from = level ?? ends[(kind === "aspiration") === maximize ? 1 : 0];
      const { log, stepAt } = state.scales[index];
      const value = from + (backwards ? -steps : steps) * stepAt(from, KEY_PARTS);
      // Ten steps down must not cross 0 on a logarithmic axis.
      slideTo(kind, i, log ? Math.max(value, from / 10) : value, KEY_PARTS);
    } else {
      return;
    }
    event.preventDefault();
  });
}

function makeEditable(kind, i, field) {
  const { name, maximize } = objectives[i];
  const judge = (text) => {
    field.setCustomValidity(text);
    showHint();
  };
  field.addEventListener("focus", () => field.select());
  field.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    field.value = field.defaultValue;
    judge("");
  });
  watch(["levels"], () => {
    if (field.value === field.defaultValue) judge("");
  });
  field.addEventListener("change", () => {
    const text = field.value.trim().toLowerCase().replace("−", "-");
    const level = ["", "open", "none"].includes(text) ? null : Number(text);
    if (level !== null && !(NUMBER.test(text) && Number.isFinite(level))) {
      return judge(
        `“${field.value}” is not a number: write one such as 1500.5, or leave it blank.`,
      );
    }
    if (!isInOrder(kind, i, level)) {
      const side = (kind === "aspiration") === maximize ? "above" : "below";
      const other = `${KINDS[1 - KINDS.indexOf(kind)]}, ${exactly(otherLevel(kind, i))}`;
      const sense = maximize ? "maximised" : "minimised";
      return judge(`${name} is ${sense}, so its ${kind} must be ${side} its ${other}.`);
    }
    judge("");
    moveLevel(kind, i, level);
  });
}
