// The pointer on a plot: resting shows a design, a click pins it, and a drag selects.

import { byId, clamp, followDrag, html } from "./dom.js";
import { counted } from "./numbers.js";
import {
  listedColumns,
  objectives,
  pinNumber,
  state,
  togglePin,
  update,
  variables,
} from "./state.js";

const TOOLTIP_VARIABLES = 6;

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
  const lines = listedColumns
    .slice(0, objectives.length + TOOLTIP_VARIABLES)
    .flatMap(({ name, index, role }) => [
      html("dt", { class: role }, name),
      html("dd", { class: role }, state.formats[index](design[index])),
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
