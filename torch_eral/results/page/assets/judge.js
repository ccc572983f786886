// A verdict on stored designs, for levels that no search has pursued.
// The scenarios and regions are those of `ops/scenario.py`; `test_stored_levels.py` compares them.

import { isFeasible, objectives, withRole } from "./columns.js";
import { counted, extent } from "./numbers.js";

const [regionColumn] = withRole("in_region");
const signs = objectives.map(({ maximize }) => (maximize ? -1 : 1));

/** Points in which lower is better, with an infinity for an open level. */
const minimised = (point, open) =>
  point.map((value, i) => (value === null ? open : signs[i] * value));
const isAtMost = (point, other) => point.every((value, i) => value <= other[i]);

const minimisedValues = (design) => objectives.map(({ index }, i) => signs[i] * design[index]);

/** The answer to a pair of levels. The `designs` are feasible, and none dominates another. */
export function judge(designs, { aspiration, reservation }) {
  const rows = designs.map((design) => ({ design, f: minimisedValues(design) }));
  const [hopes, limits] = [minimised(aspiration, -Infinity), minimised(reservation, Infinity)];
  const { shown, ...answer } = findings(rows, hopes, limits);
  const chosen = shown.map(({ design }) => design);
  return { concessions: [], ...answer, designs: inRegionMarked(chosen, answer.region) };
}

/** Copies of the designs that say whether they lie in the `region`, if there is one. */
export function inRegionMarked(designs, region) {
  const isInside = (f) => isAtMost(region[0], f) && isAtMost(f, region[1]);
  const marked = (design) =>
    design.with(regionColumn.index, isFeasible(design) && isInside(minimisedValues(design)));
  return region ? designs.map(marked) : designs;
}

function findings(rows, hopes, limits) {
  const all = `the ${counted(rows.length, "best design")} here`;
  const acceptable = rows.filter(({ f }) => isAtMost(f, limits));
  const answer = { shown: acceptable, region: [hopes, limits], tone: "good" };
  if (![...hopes, ...limits].some(Number.isFinite)) {
    const verdict = `No levels are given, so these are ${all}. No other beats them in every objective.`;
    return { ...answer, headline: "The best trade-offs", tone: "front", verdict };
  }
  if (acceptable.length === 0)
    return { ...refusal(rows, limits), verdict: `None of ${all} meets all reservation levels.` };

  const meet = (some) =>
    `${some.length.toLocaleString("en")} ${some.length === 1 ? "meets" : "meet"}`;
  const lead = `Of ${all}, ${meet(acceptable)} all reservation levels`;
  if (!hopes.some(Number.isFinite))
    return { ...answer, headline: "Within your levels", verdict: `${lead}.` };
  const hopedFor = acceptable.filter(({ f }) =>
    hopes.every((hope, i) => hope === -Infinity || f[i] <= hope),
  );
  const verdict = `${lead}, and ${hopedFor.length ? meet(hopedFor) : "none meets"} every aspiration level given.`;
  // An open aspiration level stands for the best acceptable value.
  const ideal = hopes.map((hope, i) =>
    hope > -Infinity ? hope : extent(acceptable.map(({ f }) => f[i]))[0],
  );
  if (acceptable.some(({ f }) => isAtMost(f, ideal))) {
    const region = [
      hopes.map(() => -Infinity),
      hopes.map((hope, i) => (hope > -Infinity ? hope : limits[i])),
    ];
    return { ...answer, headline: "You can ask for more", verdict, region, shown: hopedFor };
  }
  if (acceptable.some(({ f }) => isAtMost(hopes, f)))
    return { ...answer, headline: "Within your levels", verdict };
  return { ...answer, headline: "Beside your levels", tone: "mixed", verdict };
}

/** The concessions, with their designs and the one that misses the `limits` by least. */
function refusal(rows, limits) {
  const least = (some, measure) => some.reduce((a, b) => (measure(b) < measure(a) ? b : a));
  const spreads = limits
    .map((_, i) => extent(rows.map(({ f }) => f[i])))
    .map(([a, b]) => b - a || 1);
  const shown = new Set([
    least(rows, ({ f }) => Math.max(...f.map((v, i) => (v - limits[i]) / spreads[i]))),
  ]);
  const concessions = [];
  for (const [i, limit] of limits.entries()) {
    const eased = limits.with(i, Infinity);
    const others = rows.filter(({ f }) => isAtMost(f, eased));
    if (others.length === 0) continue;
    const best = least(others, ({ f }) => f[i]);
    shown.add(best);
    concessions.push([i, signs[i] * roundedUp(best.f[i], best.f[i] - limit)]);
  }
  const region = [
    limits.map((limit) => (limit < Infinity ? limit : -Infinity)),
    limits.map(() => Infinity),
  ];
  return {
    headline: "Not met by these designs",
    tone: "bad",
    concessions,
    region,
    shown: [...shown],
  };
}

/** `value` rounded up, as in `concessions.py`: to three digits, or to within 2% of the `gap`. */
function roundedUp(value, gap) {
  for (let digits = 3; digits < 16; digits++) {
    const [figure, power] = value.toExponential(digits - 1).split("e");
    const next = (Number(figure) + 10 ** (1 - digits)).toFixed(digits - 1);
    const rounded = [figure, next]
      .map((text) => Number(`${text}e${power}`))
      .find((v) => v >= value);
    if (rounded - value <= 0.02 * gap) return rounded;
  }
  return value;
}
