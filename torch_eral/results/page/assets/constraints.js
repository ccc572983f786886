// Which constraints are axes of the parallel coordinates: the tightest, until the person chooses.

import { breaks, constraints, demand, slack } from "./columns.js";
import { byId, html, setText } from "./dom.js";
import { counted, extent } from "./numbers.js";
import { state, update, watch } from "./state.js";

const FIRST_AXES = 3;

export function mountConstraints() {
  if (constraints.length === 0) return;
  const entries = constraints.map(constraintEntry);
  const summary = html("summary");
  const list = html("div", {}, ...entries.map(({ node }) => node));
  byId("steps").before(html("details", { id: "constraints" }, summary, list));

  watch(["designs", "activity"], () => {
    // The axes would change places several times a second while a search runs.
    const isBusy = state.activity?.phase === "searching" || state.dragging;
    if (state.chosenAxes || state.designs.length === 0 || (isBusy && state.axes.length)) return;
    const axes = tightest();
    if (String(axes) !== String(state.axes)) update({ axes });
  });
  watch(["designs", "axes"], () => {
    for (const { show } of entries) show();
    const broken = constraints.filter((constraint) => countBreaking(constraint) > 0).length;
    const shown = `${state.axes.length} ${state.chosenAxes ? "" : "tightest "}drawn`;
    const parts = [counted(constraints.length, "constraint"), broken && `${broken} broken`];
    if (state.axes.length < constraints.length) parts.push(shown);
    setText(summary, parts.filter(Boolean).join(" · "));
  });
}

const countBreaking = (constraint) =>
  state.designs.filter((design) => breaks(design, constraint)).length;

/** The indices of the few constraints with the least slack, relative to their values' size. */
function tightest() {
  const leastSlack = (constraint) => {
    const values = state.designs.flatMap((design) => design[constraint.index] ?? []).map(Number);
    const ends = extent(values) ?? [NaN];
    const size = Math.max(...ends.map(Math.abs)) || 1;
    const least = Math.min(...ends.map((end) => slack(constraint, end))) / size;
    // An equality that holds is always at its limit, and its axis would show nothing.
    const isDull = least >= 0 && constraint.lower === constraint.upper;
    return Number.isNaN(least) || isDull ? Number.MAX_VALUE : least;
  };
  return constraints
    .map((constraint) => [leastSlack(constraint), constraint.index])
    .sort(([a], [b]) => a - b)
    .slice(0, FIRST_AXES)
    .map(([, index]) => index)
    .sort((a, b) => a - b);
}

function constraintEntry(constraint) {
  const { name, index } = constraint;
  const onchange = () => {
    const others = state.axes.filter((axis) => axis !== index);
    const axes = box.checked ? [...others, index].sort((a, b) => a - b) : others;
    update({ axes, chosenAxes: true });
  };
  const box = html("input", { type: "checkbox", onchange });
  const limit = html("small", {}, demand(constraint));
  const show = () => {
    box.checked = state.axes.includes(index);
    limit.classList.toggle("missed", countBreaking(constraint) > 0);
  };
  return { node: html("label", { title: name }, box, html("span", {}, name), limit), show };
}
