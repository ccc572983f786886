// The selected designs as a sortable table. Only the rows in sight exist, however many there are.

import {
  breaks,
  columns,
  demand,
  isFeasible,
  isSameDesign,
  listedColumns,
  MOST_LISTED,
  objectives,
  ROLES,
  withRole,
} from "./columns.js";
import { button, byId, clamp, html, nameLabel, setText } from "./dom.js";
import { counted } from "./numbers.js";
import { byValue } from "./scales.js";
import { pinNumber, standing, state, togglePin, update, watch } from "./state.js";

const ROW_PIXELS = 30;
const ROWS_KEPT = 24;

export function sortedDesigns() {
  const { column, descending } = state.sorting;
  return [...state.selected].sort((a, b) => (descending ? -1 : 1) * byValue(a[column], b[column]));
}

const STANDINGS = {
  aspired: "Meets the aspiration",
  missed: "Misses the reservation",
  broken: "Breaks the limit",
};

/** The class and the tooltip of a value's cell, which say how it stands to its levels or limits. */
export function markStanding(cell, column, design) {
  const i = objectives.indexOf(column);
  const value = design[column.index];
  const mark = breaks(design, column) ? "broken" : i < 0 ? "" : standing(i, value);
  cell.className = `${column.role} ${mark}`;
  cell.title = STANDINGS[mark] ?? (typeof value === "string" ? value : "");
  return cell;
}

export function mountTable() {
  const frame = byId("table");
  const heads = listedColumns.map(sortingHead);
  const [before, after] = [0, 1].map(() => html("tr", { "aria-hidden": true }));
  const rows = Array.from({ length: ROWS_KEPT }, tableRow);
  const head = html("thead", {}, html("tr", {}, html("th", { class: "pin" }, "Pin"), ...heads));
  const body = html("tbody", {}, before, ...rows.map(({ node }) => node), after);
  frame.style.setProperty("--row", `${ROW_PIXELS}px`);
  frame.append(html("table", {}, head, body));

  let sorted = [];
  const fill = () => {
    const last = Math.max(0, sorted.length - ROWS_KEPT);
    const first = clamp(Math.floor(frame.scrollTop / ROW_PIXELS) - 4, 0, last);
    before.style.height = `${first * ROW_PIXELS}px`;
    after.style.height = `${(last - first) * ROW_PIXELS}px`;
    for (const [n, row] of rows.entries()) row.show(sorted[first + n]);
  };
  frame.addEventListener("scroll", fill, { passive: true });
  watch(["selected", "sorting"], () => {
    sorted = sortedDesigns();
    const { column, descending } = state.sorting;
    for (const [n, cell] of heads.entries()) {
      const order = descending ? "descending" : "ascending";
      cell.setAttribute("aria-sort", listedColumns[n].index === column ? order : "none");
    }
  });
  watch(["hovered"], () => {
    const n = frame.matches(":hover") ? -1 : sorted.indexOf(state.hovered);
    if (n >= 0) frame.scrollTop = (n + 1.5) * ROW_PIXELS - frame.clientHeight / 2;
  });
  watch(["selected", "sorting", "levels", "pins", "hovered"], fill);
  watch(["selected"], describeSelection);
}

function sortingHead(column) {
  const { name, index, role } = column;
  const sort = () => {
    const descending = state.sorting.column === index && !state.sorting.descending;
    update({ sorting: { column: index, descending } });
  };
  return html(
    "th",
    { class: role, scope: "col" },
    button(nameLabel(name), sort, { "aria-label": name }),
    html("small", {}, demand(column)),
  );
}

function tableRow() {
  let design;
  const pin = button("", () => togglePin(design), { "aria-label": "Pin this design" });
  const cells = listedColumns.map(() => html("td"));
  const hovering = {
    onpointerenter: () => update({ hovered: design }),
    onpointerleave: () => update({ hovered: null }),
  };
  const node = html("tr", hovering, html("td", { class: "pin" }, pin), ...cells);
  const show = (shown) => {
    design = shown;
    node.hidden = !design;
    if (!design) return;
    node.classList.toggle("hovered", isSameDesign(state.hovered, design));
    node.classList.toggle("infeasible", !isFeasible(design));
    setText(pin, String(pinNumber(design) || "+"));
    pin.setAttribute("aria-pressed", pinNumber(design) > 0);
    for (const [n, column] of listedColumns.entries()) {
      setText(
        markStanding(cells[n], column, design),
        state.formats[column.index](design[column.index]),
      );
    }
  };
  return { node, show };
}

function describeSelection() {
  const { designs, selected, filters, answer } = state;
  const all = counted(
    designs.length,
    designs.length && !designs.some(isFeasible) ? "infeasible design" : "design",
  );
  setText(
    byId("count"),
    filters.length ? `${selected.length.toLocaleString("en")} of ${all}` : all,
  );
  byId("filters").replaceChildren(
    ...(filters.length ? filters.map(filterChip) : [html("p", {}, "Drag on a plot to select")]),
  );
  const notes = [];
  if (answer?.found > designs.length) {
    notes.push(`This page shows an even subset: ${all} of ${answer.found.toLocaleString("en")}.`);
  }
  for (const role of ROLES.filter((role) => withRole(role).length > MOST_LISTED)) {
    const count = counted(withRole(role).length, role);
    notes.push(`The table lists the first ${MOST_LISTED} of ${count}; the CSV has all.`);
  }
  byId("left-out").hidden = notes.length === 0;
  setText(byId("left-out"), notes.join(" "));
}

function filterChip(filter) {
  const { column, range, names } = filter;
  const passing = names?.join(", ") ?? range.map(state.formats[column]).join(" to ");
  const remove = () => update({ filters: state.filters.filter((other) => other !== filter) });
  return button(`${columns[column].name}: ${passing}`, remove, { class: "chip", title: "Remove" });
}
