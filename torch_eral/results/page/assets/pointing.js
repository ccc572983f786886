// The pointer on a plot: resting shows a design, a click pins it, and a drag selects.

import { breaks, columns, constraints, objectives, variables } from "./columns.js";
import { byId, clamp, followDrag, html } from "./dom.js";
import { counted } from "./numbers.js";
import { pinNumber, state, togglePin, update } from "./state.js";
import { markStanding } from "./table.js";

const TOOLTIP_VARIABLES = 6;
const TOOLTIP_CONSTRAINTS = 4;

/** `designAt(event)` finds a design. `brush(down, event, done)` follows a drag, null ends it. */
export function followPointer(layer, designAt, brush) {
  const rest = (event) => {
    const design = event && designAt(event);
    layer.classList.toggle("on-design", design !== null);
    update({ hovered: design });
    showTooltip(design, event);
  };
  layer.addEventListener("pointermove", (event) => rest(event.buttons ? null : event));
  layer.addEventListener("pointerleave", () => rest(null));
  layer.addEventListener("pointerdown", (down) => {
    if (down.button !== 0) return;
    const design = state.hovered ?? designAt(down);
    const end = (event, dragged) => {
      const released = event.type === "pointerup";
      brush(down, released && dragged ? event : null, true);
      if (released && !dragged && design) togglePin(design);
      rest(null);
    };
    followDrag(down, (event) => brush(down, event, false), end);
  });
}

function showTooltip(design, event) {
  const tooltip = byId("tooltip");
  tooltip.hidden = design === null;
  if (design === null) return;
  const broken = constraints.filter((constraint) => breaks(design, constraint));
  const limited = new Set([...broken, ...state.axes.map((index) => columns[index])]);
  const lines = [
    ...objectives,
    ...[...limited].slice(0, TOOLTIP_CONSTRAINTS),
    ...variables.slice(0, TOOLTIP_VARIABLES),
  ].flatMap((column) => [
    html("dt", { class: column.role }, column.name),
    markStanding(html("dd", {}, state.formats[column.index](design[column.index])), column, design),
  ]);
  const more = variables.length - TOOLTIP_VARIABLES;
  const hint = `Click to ${pinNumber(design) ? "unpin" : "pin"}`;
  const foot = more > 0 ? `${counted(more, "more variable")} · ${hint}` : hint;
  tooltip.replaceChildren(html("dl", {}, ...lines), html("p", {}, foot));
  const { offsetWidth: width, offsetHeight: height } = tooltip;
  const fitsRight = event.clientX + width + 24 < innerWidth;
  const left = Math.max(4, event.clientX + (fitsRight ? 16 : -width - 16));
  const top = clamp(event.clientY - height / 2, 4, innerHeight - height - 4);
  tooltip.style.translate = `${left}px ${top}px`;
}
