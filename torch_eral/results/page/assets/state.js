// What the views share. A view watches the parts it shows, and changes them through `update`.

import {
  advantage,
  allowedEnds,
  columns,
  isSameDesign,
  objectives,
  plottedColumns,
} from "./columns.js";
import { formatter, isNumber } from "./numbers.js";
import { fitScale } from "./scales.js";

export const KINDS = ["aspiration", "reservation"];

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
  logs: {}, // by column index: whether the person has made its axis logarithmic or linear
  axes: [], // the indices of the constraints that have an axis
  chosenAxes: false, // whether the person chose those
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
  if (touched(["designs", "pins", "levels", "backdrop", "zoomed", "dragging", "logs"]))
    refitScales();
  const due = watchers.filter(({ parts }) => touched(parts));
  changed = new Set();
  for (const { render } of due) render();
}

function perColumn(make) {
  const made = [];
  for (const column of plottedColumns) made[column.index] = make(column);
  return made;
}

function valuesOf(column, designs = [...state.designs, ...state.pins]) {
  return designs.map((design) => design[column.index]);
}

function refitScales() {
  if (state.dragging) return; // an axis must not move under the pointer
  const scales = perColumn(scaleFor);
  if (scales.some((scale, i) => scale !== state.scales[i])) update({ scales });
}

/** An axis holds a column's values, and its levels or limits. */
function scaleFor(column) {
  const i = objectives.indexOf(column);
  const own = valuesOf(column, state.zoomed && i >= 0 ? state.designs : undefined);
  const others = i < 0 || state.zoomed ? [] : state.backdrop.map((point) => point[i]);
  // Null is a missing value, except that it may be one of a variable's choices.
  const values = [...own, ...others].filter(
    (value) => value !== null || column.role === "variable",
  );
  const levels = i < 0 ? allowedEnds(column) : KINDS.map((kind) => state.levels[kind][i]);
  const marks = values.every(isNumber) ? levels.filter(isNumber) : [];
  const median = Float64Array.from(values.filter(isNumber)).sort()[values.length >> 1];
  const log = state.logs[column.index] ?? (column.log || undefined);
  return fitScale([...values, ...marks], state.scales[column.index], log, [median, ...marks]);
}

function passes(design) {
  return state.filters.every(({ column, range, names }) => {
    const value = design[column];
    if (names) return names.includes(String(value));
    return isNumber(value) && range[0] <= value && value <= range[1];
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

/** "aspired" if a value meets objective `i`'s aspiration, "missed" if not its reservation. */
export function standing(i, value) {
  if (value === null) return "";
  const [hope, limit] = KINDS.map((kind) => state.levels[kind][i]);
  if (limit !== null && advantage(objectives[i], value, limit) < 0) return "missed";
  return hope !== null && advantage(objectives[i], value, hope) >= 0 ? "aspired" : "";
}

/** A design's number among the pins, from 1; 0 if it is not pinned. */
export const pinNumber = (design) => state.pins.findIndex((pin) => isSameDesign(pin, design)) + 1;

export function togglePin(design) {
  const others = state.pins.filter((pin) => !isSameDesign(pin, design));
  update({ pins: others.length < state.pins.length ? others : [...others, design] });
  dispatchEvent(new Event("pinned"));
}
