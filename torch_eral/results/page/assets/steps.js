// The pairs of levels to choose from: a result's pairs, or those that a person has tried.

import { objectives } from "./columns.js";
import { button, byId, html, percent, setText, svg } from "./dom.js";
import { exactly } from "./numbers.js";
import { placeOfLevel } from "./parallel.js";
import { KINDS, state, watch } from "./state.js";

/** `choose(n)` is called with the position of the step that the person picks. */
export function mountSteps(label, choose) {
  const list = html("div", { class: "strip" });
  byId("steps").setAttribute("aria-label", label);
  byId("steps").append(html("h3", {}, label), list);
  watch(["steps", "current", "scales"], () => {
    while (list.children.length > state.steps.length) list.lastChild.remove();
    for (let n = list.children.length; n < state.steps.length; n++) {
      list.append(button(svg("svg", { "aria-hidden": true }), () => choose(n), { class: "step" }));
      list.lastChild.append(html("b"), html("span"));
    }
    for (const [n, step] of state.steps.entries()) {
      const chip = list.children[n];
      chip.firstChild.replaceChildren(...sketch(step));
      setText(chip.children[1], String(step.number));
      setText(chip.children[2], step.context || step.headline);
      chip.title = [step.context, step.headline, levelsInWords(step)].filter(Boolean).join("\n");
      chip.classList.toggle("named", Boolean(step.context));
      chip.dataset.tone = step.tone;
      chip.setAttribute("aria-current", n === state.current);
    }
  });
  watch(["steps", "current"], () => {
    const chip = list.children[state.current];
    if (chip && !list.matches(":hover"))
      list.scrollLeft = chip.offsetLeft + chip.offsetWidth / 2 - list.clientWidth / 2;
  });
}

/** A step's levels in miniature: one bar for each objective. */
function sketch(step) {
  return objectives.map((_, i) => {
    const [from, to] = KINDS.map((kind) => placeOfLevel(kind, i, step));
    const [y, height] = [i + 0.15, 0.7].map((part) => percent(part / objectives.length));
    return svg("rect", { x: percent(from), width: percent(Math.max(to - from, 0.06)), y, height });
  });
}

function levelsInWords(step) {
  const lines = objectives.map(({ name }, i) => {
    const given = KINDS.filter((kind) => step[kind][i] !== null);
    return `${name}: ${given.map((kind) => `${kind} ${exactly(step[kind][i])}`).join(", ") || "open"}`;
  });
  return lines.join("\n");
}
