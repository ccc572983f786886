// A scale places a column's values from 0 to 1 along an axis, and names its ticks.

import { clamp } from "./dom.js";
import { exactly, extent, roundStep, snap } from "./numbers.js";

const MARGIN = 0.08; // of the values' range, at each end
const LARGEST = 1e300; // so that a range is a finite number

/** A scale for `values`. It is `previous` while that fits, so that axes rest as designs arrive. */
export function fitScale(values, previous, logarithmic) {
  if (values.some((value) => typeof value !== "number")) return categoryScale(values);
  if (values.length === 0) return { ...linearScale(0, 1), ticks: () => [], blank: true };
  const [low, high] = extent(values).map((end) => clamp(end, -LARGEST, LARGEST));
  if (logarithmic && low > 0 && high > 100 * low) return logScale(low, high);
  if (previous?.span && !previous.blank) {
    const [from, to] = [previous.at(low), previous.at(high)];
    if (from > MARGIN / 4 && to < 1 - MARGIN / 4 && to - from > 0.7) return previous;
  }
  const margin = MARGIN * Math.max(high - low || Math.abs(low) || 1, 1e-11 * Math.abs(low));
  return linearScale(low - margin, high + margin);
}

function linearScale(low, high) {
  const span = high - low;
  return {
    span,
    at: (value) => (value - low) / span,
    valueAt: (share) => low + share * span,
    /** At most `most` pairs of a place and its label. */
    ticks(most) {
      const step = roundStep(span / most);
      const first = Math.ceil(low / step);
      const count = Math.floor(high / step) - first + 1;
      const values = Array.from({ length: count }, (_, i) => snap((first + i) * step, step));
      return values.map((value) => [this.at(value), exactly(value)]);
    },
  };
}

function logScale(low, high) {
  const powers = fitScale([low, high].map(Math.log10));
  return {
    at: (value) => powers.at(Math.log10(value)),
    valueAt: (share) => 10 ** powers.valueAt(share),
    ticks: (most) =>
      powers
        .ticks(Math.min(most, powers.span))
        .map(([place, power]) => [place, exactly(Number(`1e${power}`))]),
  };
}

function categoryScale(values) {
  const names = [...new Set(values.map(String))].sort(byValue);
  const places = new Map(names.map((name, i) => [name, (i + 0.5) / names.length]));
  return {
    at: (value) => places.get(String(value)),
    ticks: (most) =>
      names
        .filter((_, i) => i % Math.ceil(names.length / most) === 0)
        .map((name) => [places.get(name), name.length > 14 ? `${name.slice(0, 13)}…` : name]),
  };
}

const collator = new Intl.Collator("en", { numeric: true });

export const byValue = (a, b) =>
  typeof a === "number" && typeof b === "number" ? a - b : collator.compare(a, b);
