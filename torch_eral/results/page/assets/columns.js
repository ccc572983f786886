// The columns of the designs. A design is an array with one value for each, null where unknown.

import { content } from "./dom.js";
import { exactly, isNumber } from "./numbers.js";

/**
 * Each has a `name`, a CSV `title`, a `role` and its `index`. An objective also has `maximize` and
 * perhaps a `target`. A constraint, or an objective with limits, has `lower`, `upper` (null where
 * open) and `tolerance`. An order or a subset is one `spelt` variable, and its entries are items.
 */
export const columns = content.columns.map((column, index) => ({ ...column, index }));
export const withRole = (role) => columns.filter((column) => column.role === role);
export const objectives = withRole("objective");
export const constraints = withRole("constraint");
export const variables = withRole("variable");

export const MOST_LISTED = 50; // columns of one role in the tables
export const ROLES = ["objective", "variable", "constraint", "output", "context"];
export const listedColumns = ROLES.flatMap((role) => withRole(role).slice(0, MOST_LISTED));

/** The columns that can be plotted. Any constraint may be the one in the way, so all of them can. */
export const plottedColumns = [
  ...new Set([...listedColumns, ...constraints, ...withRole("item").slice(0, MOST_LISTED)]),
];

const [feasibleColumn] = withRole("feasible");
export const isFeasible = (design) => design[feasibleColumn.index];

export const objectiveValues = (design) => objectives.map(({ index }) => design[index]);

/** By how much `value` is better than `other`; negative if it is worse. */
export const advantage = (objective, value, other) =>
  objective.maximize ? value - other : other - value;

const identifying = [...variables, ...withRole("context")];
export const isSameDesign = (one, other) =>
  one !== null && identifying.every(({ index }) => one[index] === other[index]);

/** The least and the greatest value that a constraint allows; null where it has no such limit. */
export const allowedEnds = ({ lower = null, upper = null, tolerance }) => [
  lower === null ? null : lower - tolerance,
  upper === null ? null : upper + tolerance,
];

/** How far a value is inside a constraint's limits; negative if it breaks them. */
export function slack(constraint, value) {
  const [low, high] = allowedEnds(constraint);
  return Math.min(value - (low ?? -Infinity), (high ?? Infinity) - value);
}

export function breaks(design, constraint) {
  const value = design[constraint.index];
  return !isFeasible(design) && value !== null && slack(constraint, value) < 0;
}

/** What a column is asked to be, such as "max", "≤ 250" or "from 7". */
export function demand({ role, maximize, target, lower, upper }) {
  if (role === "objective") {
    if (isNumber(target)) return `from ${exactly(target)}`;
    return maximize ? "max" : "min";
  }
  if (role !== "constraint") return "";
  if (lower === upper) return `= ${isNumber(lower) ? exactly(lower) : lower}`;
  if (lower === null) return `≤ ${exactly(upper)}`;
  return upper === null ? `≥ ${exactly(lower)}` : `${exactly(lower)} to ${exactly(upper)}`;
}
