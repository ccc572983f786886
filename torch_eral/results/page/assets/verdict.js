// The verdict, and after a refusal a button for each level that would be met if it were moved.

import { objectives } from "./columns.js";
import { button, byId, html, nameLabel, setText } from "./dom.js";
import { moveLevel } from "./handles.js";
import { exactly } from "./numbers.js";
import { state, watch } from "./state.js";

export function mountVerdict() {
  // The buttons last, so that a click is not lost while a search improves their figures.
  const buttons = objectives.map(concessionButton);
  byId("concessions").append(...buttons.map(({ node }) => node));
  watch(["answer"], () => {
    if (state.answer === null) return;
    const { headline, tone, verdict, settled, concessions, context, predicted } = state.answer;
    byId("verdict").dataset.tone = tone;
    setText(byId("headline"), headline);
    setText(byId("verdict-text"), verdict);
    byId("prediction").hidden = !predicted;
    byId("context").hidden = !context;
    setText(byId("context"), context ?? "");
    showSettling(settled);
    byId("concessions").hidden = concessions.length === 0;
    const levels = new Map(concessions);
    for (const [i, { show }] of buttons.entries()) show(levels.get(i));
  });
  watch(["dragging"], () => {
    // A longer or shorter verdict would move the axes up and down under the pointer.
    byId("verdict").style.height = state.dragging ? `${byId("verdict").offsetHeight}px` : "";
  });
}

/** `settled` is undefined for levels that no search has pursued. */
function showSettling(settled) {
  const badge = byId("settled");
  badge.hidden = settled === undefined;
  badge.title = settled
    ? "The search had stopped closing in on these levels."
    : "A longer search may still change this verdict.";
  badge.classList.toggle("unsettled", !settled);
  setText(badge, settled ? "Settled" : "Not settled");
}

function concessionButton({ name }, i) {
  let offered;
  const figure = html("b");
  const node = button("Accept ", () => moveLevel("reservation", i, offered));
  node.append(nameLabel(name), " ", figure);
  const show = (level) => {
    offered = level;
    node.hidden = level === undefined;
    if (node.hidden) return;
    setText(figure, exactly(level));
    node.ariaLabel = `Accept ${name} ${exactly(level)}`;
    node.title = `Move the reservation for ${name} to ${exactly(level)}, and keep the other levels`;
  };
  return { node, show };
}
