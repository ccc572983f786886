// What the views share. A view watches the parts it shows, and changes them through `update`.
// A design is an array with one value for each column.

import { content } from "./dom.js";
import { formatter } from "./numbers.js";
import { fitScale } from "./scales.js";

/** Each has a `name`, a CSV `title`, a `role` and its `index`; objectives have `maximize`. */
export const columns = content.columns.map((column, index) => ({ ...column, index }));
const withRole = (role) => columns.filter((column) => column.role === role);
export const objectives = withRole("objective");
export const variables = withRole("variable");
export const listedColumns = [...objectives, ...variables.slice(0, content.mostVariables)];
export const KINDS = ["aspiration", "reservation"];
const [feasibleColumn] = withRole("feasible");

export const state = {
  answer: null, // the verdict and its `designs`
  levels: Object.fromEntries(KINDS.map((kind) => [kind, objectives.map(() => null)])),
  backdrop: [], // the objective values of designs found for other levels
  steps: [], // the pairs of levels to choose from
  current: 0,
  pins: [],
  hovered: null,
  dragging: false,
  filters: [], // each a column's index, and a range or the names that pass
  sorting: { column: objectives[0].index, descending: objectives[0].maximize },
  across: objectives[0].index,
  up: objectives[1].index,
  colour: (objectives[2] ?? objectives[0]).index,
  zoomed: false,
  theme: null,
  // These follow from the others.
  designs: [],
  selected: [],
  scales: [],
  formats: [],
};

const watchers = [];
let changed = new Set(Object.keys(state));
requestAnimationFrame(flush);

/** Call `render` once a frame in which any of the named parts has changed. */
export function watch(parts, render) {
  watchers.push({ parts, render });
}

export function update(changes) {
  for (const [part, value] of Object.entries(changes)) {
    if (state[part] === value) continue;
    state[part] = value;
    if (changed.size === 0) requestAnimationFrame(flush);
    changed.add(part);
  }
}

function flush() {
  const touched = (parts) => parts.some((part) => changed.has(part));
  if (touched(["answer"])) update({ designs: state.answer?.designs ?? [] });
  if (touched(["designs", "filters"])) update({ selected: state.designs.filter(passes) });
  if (touched(["designs", "pins"])) update({ formats: perColumn((c) => formatter(valuesOf(c))) });
  if (touched(["designs", "pins", "levels", "backdrop", "zoomed", "dragging"])) refitScales();
  const due = watchers.filter(({ parts }) => touched(parts));
  changed = new Set();
  for (const { render } of due) render();
}

function perColumn(make) {
  const made = [];
  for (const column of listedColumns) made[column.index] = make(column);
  return made;
}

function valuesOf(column, designs = [...state.designs, ...state.pins]) {
  return designs.map((design) => design[column.index]);
}

function refitScales() {
  if (state.dragging) return; // an axis must not move under the pointer
  const scales = perColumn((column) => {
    const i = objectives.indexOf(column);
    const values = valuesOf(column, state.zoomed && i >= 0 ? state.designs : undefined);
    const levels = i < 0 ? [] : KINDS.map((kind) => state.levels[kind][i]);
    const others = i < 0 || state.zoomed ? [] : state.backdrop.map((point) => point[i]);
    const known = [...values, ...levels.filter((level) => level !== null), ...others];
    return fitScale(known, state.scales[column.index], column.log);
  });
  if (scales.some((scale, i) => scale !== state.scales[i])) update({ scales });
}

function passes(design) {
  return state.filters.every(({ column, range, names }) => {
    const value = design[column];
    return names ? names.includes(String(value)) : range[0] <= value && value <= range[1];
  });
}

/** Select the designs that lie between two places on each of some columns' scales. */
export function selectBetween(spans) {
  const filters = new Map(state.filters.map((filter) => [filter.column, filter]));
  for (const [column, ...ends] of spans) {
    const scale = state.scales[column];
    const [from, to] = ends.sort((a, b) => a - b);
    if (scale.valueAt) {
      filters.set(column, { column, range: [scale.valueAt(from), scale.valueAt(to)] });
    } else {
      const names = [...new Set(valuesOf(columns[column]).map(String))];
      const inside = (name) => from <= scale.at(name) && scale.at(name) <= to;
      filters.set(column, { column, names: names.filter(inside) });
    }
  }
  update({ filters: [...filters.values()] });
}

export const isFeasible = (design) => design[feasibleColumn.index];

/** By how much `value` is better than `other`; negative if it is worse. */
export const advantage = (objective, value, other) =>
  objective.maximize ? value - other : other - value;

/** "aspired" if a value meets objective `i`'s aspiration, "missed" if not its reservation. */
export function standing(i, value) {
  const [hope, limit] = KINDS.map((kind) => state.levels[kind][i]);
  if (limit !== null && advantage(objectives[i], value, limit) < 0) return "missed";
  return hope !== null && advantage(objectives[i], value, hope) >= 0 ? "aspired" : "";
}

export const isSameDesign = (one, other) =>
  one !== null && variables.every(({ index }) => one[index] === other[index]);

/** A design's number among the pins, from 1; 0 if it is not pinned. */
export const pinNumber = (design) => state.pins.findIndex((pin) => isSameDesign(pin, design)) + 1;

export function togglePin(design) {
  const others = state.pins.filter((pin) => !isSameDesign(pin, design));
  update({ pins: others.length < state.pins.length ? others : [...others, design] });
  dispatchEvent(new Event("pinned"));
}
