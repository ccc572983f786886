// The pinned designs side by side, each objective with its difference from the first pin.

import { advantage, isFeasible, listedColumns } from "./columns.js";
import { button, byId, html, nameLabel } from "./dom.js";
import { downloadCsv } from "./download.js";
import { rounded } from "./numbers.js";
import { state, togglePin, update, watch } from "./state.js";
import { markStanding } from "./table.js";

export function mountComparison() {
  const download = button("Download pinned", () => downloadCsv(state.pins, "pinned.csv"));
  byId("pinned").querySelector(".bar").append(download);
  watch(["pins", "levels", "formats"], () => {
    download.hidden = state.pins.length === 0;
    const hint = "Click a design in a plot, or its + in the table, to compare it here.";
    const shown = state.pins.length ? comparisonTable() : html("p", { class: "empty" }, hint);
    // While designs stream in, replacing an equal table would swallow a click on its buttons.
    if (!shown.isEqualNode(byId("comparison").firstChild))
      byId("comparison").replaceChildren(shown);
  });
}

function comparisonTable() {
  const heads = state.pins.map((pin, n) => {
    const unpin = () => {
      togglePin(state.pins[n]);
      update({ hovered: null });
    };
    return html(
      "th",
      {
        scope: "col",
        onpointerenter: () => update({ hovered: state.pins[n] }),
        onpointerleave: () => update({ hovered: null }),
      },
      isFeasible(pin) ? "" : html("small", { class: "worse" }, "infeasible"),
      html("b", { class: "pin-number" }, String(n + 1)),
      button("×", unpin, { "aria-label": `Unpin design ${n + 1}` }),
    );
  });
  const rows = listedColumns.map((column) =>
    html(
      "tr",
      {},
      html("th", { scope: "row", class: column.role }, nameLabel(column.name)),
      ...state.pins.map((pin) => markStanding(comparedCell(column, pin), column, pin)),
    ),
  );
  const head = html("thead", {}, html("tr", {}, html("td"), ...heads));
  return html("table", {}, head, html("tbody", {}, ...rows));
}

function comparedCell(column, pin) {
  const [value, first] = [pin[column.index], state.pins[0][column.index]];
  const cell = html("td", {}, state.formats[column.index](value));
  if (column.role === "objective" && value !== first && value !== null && first !== null) {
    const kind = advantage(column, value, first) > 0 ? "better" : "worse";
    const difference = `${value > first ? "+" : "−"}${rounded(Math.abs(value - first), 2)}`;
    cell.append(html("small", { class: kind, title: `${kind} than design 1` }, difference));
  }
  return cell;
}
