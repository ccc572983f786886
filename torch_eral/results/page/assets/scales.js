// A scale places a column's values from 0 to 1 along an axis, and names its ticks.

import { clamp } from "./dom.js";
import { exactly, extent, isNumber, roundStep, snap } from "./numbers.js";

const MARGIN = 0.08; // of the values' range, at each end
const LARGEST = 1e300; // so that a range is a finite number
const DECADES = 100; // the least ratio of an axis's ends at which it turns logarithmic by itself
const CORNER = 0.15; // the share of an axis, at either end, in which values are hard to tell apart

/**
 * A scale for `values`. It is `previous` while that fits, so that axes rest as designs arrive.
 * `log` is the person's choice. Without one, `suitsLog` decides by `focus`.
 */
export function fitScale(values, previous, log, focus) {
  if (!values.every(isNumber)) return categoryScale(values);
  if (values.length === 0) return { ...linearScale(0, 1), ticks: () => [], blank: true };
  const [low, high] = extent(values).map((end) => clamp(end, -LARGEST, LARGEST));
  const positive = low > 0;
  const spansDecades = high > DECADES * low;
  const isLog =
    positive && (log ?? (spansDecades && (previous?.log || suitsLog(low, high, focus))));
  if (previous?.log === isLog && previous.positive === positive) {
    const [from, to] = [previous.at(low), previous.at(high)];
    if (from > MARGIN / 4 && to < 1 - MARGIN / 4 && to - from > 0.7) return previous;
  }
  return { ...(isLog ? logScale : linearScale)(low, high), log: isLog, positive };
}

/**
 * Whether a linear axis would squeeze one of the values in `focus` into a corner, and a logarithmic
 * one would not. The span alone is no guide: a front that touches 0 has values such as 1e-17.
 */
function suitsLog(low, high, focus) {
  const isSqueezed = (value) => (value - low) / (high - low) < CORNER;
  const hasRoom = (value) => Math.log(value / low) / Math.log(high / low) < 1 - CORNER;
  return focus.some((value) => isSqueezed(value) && hasRoom(value));
}

function linearScale(least, most) {
  const margin = MARGIN * Math.max(most - least || Math.abs(least) || 1, 1e-11 * Math.abs(least));
  const [low, high] = [least - margin, most + margin];
  const span = high - low;
  const at = (value) => (isNumber(value) ? (value - low) / span : NaN);
  return {
    at,
    valueAt: (share) => low + share * span,
    /** A round step from a value, of about one of that many `parts` of the axis. */
    stepAt: (_, parts) => roundStep(span / parts),
    /** At most `count` pairs of a place and its label. */
    ticks: (count) => roundValues(low, high, count).map((value) => [at(value), exactly(value)]),
  };
}

function logScale(least, most) {
  const powers = linearScale(Math.log10(least), Math.log10(most));
  const [from, to] = [0, 1].map(powers.valueAt);
  const at = (value) => (value > 0 ? powers.at(Math.log10(value)) : NaN);
  const tickValues = (count) => {
    if (to - from < 1) return roundValues(10 ** from, 10 ** to, count / 1.5);
    const factors = [
      [1, 2, 5],
      [1, 3],
    ].find(({ length }) => length * (to - from) <= count) ?? [1];
    const [first, last] = [Math.floor(from), Math.ceil(to)];
    return roundValues(
      first,
      last,
      factors.length > 1 ? last - first : Math.min(count + 2, last - first),
    )
      .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
      .filter((value) => at(value) >= 0 && at(value) <= 1);
  };
  return {
    at,
    valueAt: (share) => 10 ** powers.valueAt(share),
    stepAt: (value, parts) => roundStep((value * Math.LN10 * (to - from)) / parts),
    ticks: (count) => tickValues(count).map((value) => [at(value), exactly(value)]),
  };
}

/** About `count` round numbers from `low` to `high`, at even steps. */
function roundValues(low, high, count) {
  const step = roundStep((high - low) / count);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => snap((first + i) * step, step));
}

function categoryScale(values) {
  const names = [...new Set(values.map(String))].sort(byValue);
  const places = new Map(names.map((name, i) => [name, (i + 0.5) / names.length]));
  return {
    at: (value) => places.get(String(value)) ?? NaN,
    ticks: (count) =>
      names
        .filter((_, i) => i % Math.ceil(names.length / count) === 0)
        .map((name) => [places.get(name), name.length > 14 ? `${name.slice(0, 13)}…` : name]),
  };
}

const collator = new Intl.Collator("en", { numeric: true });

export const byValue = (a, b) => (isNumber(a) && isNumber(b) ? a - b : collator.compare(a, b));
