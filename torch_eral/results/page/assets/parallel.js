// Parallel coordinates with one horizontal axis for each objective, its better end on the left.
// Below them are those of some constraints, which always run from low to high.
// Lying down, the axes leave room for long names, and a narrow screen holds any number of them.

import { allowedEnds, columns, constraints, demand, objectives } from "./columns.js";
import { byId, clamp, html, nameLabel, percent, pointerShares, svg, themeColour } from "./dom.js";
import {
  colouring,
  isKnown,
  layered,
  logSwitch,
  nearest,
  opacity,
  pinBadge,
  showTicks,
  surroundings,
  ticksAlong,
  unitFigure,
  unselected,
} from "./drawing.js";
import { exactly } from "./numbers.js";
import { followPointer } from "./pointing.js";
import { KINDS, selectBetween, state, update, watch } from "./state.js";

/** The columns that have an axis, from the top. Objective `i` has axis `i`. */
const columnOn = (i) => objectives[i] ?? columns[state.axes[i - objectives.length]];
const lastAxis = () => objectives.length + state.axes.length - 1;
const axisColumns = () => Array.from({ length: lastAxis() + 1 }, (_, i) => columnOn(i));
const scaleOf = (i) => state.scales[columnOn(i).index];

/** A share of axis `i`'s scale as a share of its length, and the other way round. */
const oriented = (i, share) => (columnOn(i).maximize ? 1 - share : share);

const placeOnAxis = (i, value) => oriented(i, scaleOf(i).at(value));
export const valueOnAxis = (i, place) => scaleOf(i).valueAt(oriented(i, place));

/** An open level rests at its end of the axis. */
export function placeOfLevel(kind, i, levels = state.levels) {
  const level = levels[kind][i];
  return level === null ? KINDS.indexOf(kind) : clamp(placeOnAxis(i, level), 0, 1);
}

const valuesOfDesign = (design) => axisColumns().map(({ index }) => design[index]);
const placesOf = (values) => values.map((value, i) => placeOnAxis(i, value));
const depthOf = (i) => i / lastAxis();

/** Returns each objective's `axis`, with its `flags` and `fields` by kind of level. */
export function mountParallel() {
  const root = byId("parallel");
  const lines = html("div", { class: "lines" });
  const rows = new Map([
    ...objectives.map((column) => [column, objectiveRow(column)]),
    ...constraints.map((column) => [column, axisRow(column)]),
  ]);
  root.append(lines, ...[...rows.values()].map(({ row }) => row));
  watch(["axes"], () => {
    const shown = axisColumns();
    for (const [column, { row }] of rows) row.hidden = !shown.includes(column);
    root.style.setProperty("--gaps", lastAxis());
    root.classList.toggle("roomy", shown.length <= 4);
  });
  const { below, above } = layered(lines, linesFigure());

  const points = (places) =>
    places.map((place, i) => [place * lines.clientWidth, depthOf(i) * lines.clientHeight]);
  const trace = (design) => points(placesOf(valuesOfDesign(design))).filter(isKnown);

  const drawAxes = () => {
    if (!state.scales.length) return;
    for (const [i, column] of axisColumns().entries()) drawAxis(i, rows.get(column));
    const edges = KINDS.map((kind) => points(objectives.map((_, i) => placeOfLevel(kind, i))));
    const given = KINDS.map((kind) => state.levels[kind].some((level) => level !== null));
    const outline = [...edges[0], ...[...edges[1]].reverse()];
    below.replaceChildren(
      ...(given.includes(true) ? [svg("polygon", { class: "region", points: outline })] : []),
      ...KINDS.flatMap((kind, side) =>
        given[side] ? [svg("polyline", { class: `edge ${kind}`, points: edges[side] })] : [],
      ),
    );
  };
  const drawMarks = () => {
    const cased = (design, kind) =>
      ["casing", kind].map((part) => svg("polyline", { class: part, points: trace(design) }));
    // The numbers take turns among the gaps and along them, so that neighbours' both show.
    const badges = state.pins.flatMap((pin, n) => {
      const corners = trace(pin);
      const gaps = corners.length - 1;
      if (gaps < 1) return [];
      const [from, to] = corners.slice(n % gaps);
      const along = [0.55, 0.35, 0.75][Math.floor(n / gaps) % 3];
      return pinBadge(n + 1, ...from.map((start, c) => start + along * (to[c] - start)));
    });
    above.replaceChildren(
      ...state.pins.flatMap((pin) => cased(pin, "pinned")),
      ...(state.hovered ? cased(state.hovered, "traced") : []),
      ...badges,
    );
  };
  watch(["scales", "levels", "filters", "axes"], drawAxes);
  watch(["scales", "pins", "hovered", "axes"], drawMarks);
  new ResizeObserver(() => {
    drawAxes();
    drawMarks();
  }).observe(lines);

  followPointer(
    above,
    (event) => lineAt(event, lines),
    (down, event, done) => {
      const [from, depth] = pointerShares(down, lines);
      const i = Math.round(clamp(depth, 0, 1) * lastAxis());
      if (event === null) return drawAxes();
      const ends = [from, clamp(pointerShares(event, lines)[0], 0, 1)];
      if (done) selectBetween([[columnOn(i).index, ...ends.map((end) => oriented(i, end))]]);
      else stretch(rows.get(columnOn(i)).brush, ends);
    },
  );

  const zoom = byId("zoom");
  zoom.addEventListener("click", () => update({ zoomed: !state.zoomed }));
  watch(["backdrop", "zoomed"], () => {
    zoom.disabled = byId("grey-key").hidden = state.backdrop.length === 0;
    zoom.setAttribute("aria-pressed", state.zoomed);
  });
  return objectives.map((column) => rows.get(column));
}

function axisRow(column, marks = [], fields = []) {
  const forbidden = [0, 1].map(() => html("div", { class: "forbidden" }));
  const [ticks, brush] = ["ticks", "brush"].map((part) => html("div", { class: part }));
  const axis = html("div", { class: "axis" }, ...forbidden, brush, ticks, ...marks);
  const title = html(
    "h3",
    {},
    nameLabel(column.name),
    html("small", {}, demand(column)),
    logSwitch(() => column.index),
  );
  const label = html("div", { class: "label" }, title, ...fields);
  return {
    row: html("div", { class: `${column.role}-row` }, label, axis),
    axis,
    ticks,
    brush,
    forbidden,
  };
}

function objectiveRow(column) {
  const perKind = (make) => Object.fromEntries(KINDS.map((kind) => [kind, make(kind)]));
  const flags = perKind((kind) => html("i", { class: `flag ${kind}` }, kind[0].toUpperCase()));
  const fields = perKind((kind) =>
    html("input", {
      class: kind,
      placeholder: "open",
      autocomplete: "off",
      "aria-label": `${column.name}: ${kind}`,
    }),
  );
  const band = html("div", { class: "band" });
  const row = axisRow(column, [band, ...Object.values(flags)], Object.values(fields));
  return { ...row, flags, fields, band };
}

function stretch(node, ends) {
  node.hidden = !ends;
  if (!ends) return;
  node.style.left = percent(clamp(Math.min(...ends), 0, 1));
  node.style.right = percent(clamp(1 - Math.max(...ends), 0, 1));
}

function drawAxis(i, row) {
  const marks = ticksAlong(scaleOf(i), row.axis.clientWidth);
  showTicks(
    row.ticks,
    marks.map(([share, text]) => [oriented(i, share), text]),
  );
  const filter = state.filters.find(({ column }) => column === columnOn(i).index);
  stretch(
    row.brush,
    (filter?.range ?? filter?.names)?.map((value) => placeOnAxis(i, value)),
  );
  if (i < objectives.length) drawLevels(i, row);
  for (const [end, limit] of allowedEnds(columnOn(i)).entries()) {
    const place = placeOnAxis(i, limit);
    stretch(
      row.forbidden[end],
      limit !== null && Number.isFinite(place) && [place, oriented(i, end)],
    );
    row.forbidden[end].dataset.side = oriented(i, end) ? "right" : "left";
  }
}

function drawLevels(i, { flags, fields, band }) {
  for (const kind of KINDS) {
    const level = state.levels[kind][i];
    flags[kind].style.left = percent(placeOfLevel(kind, i));
    flags[kind].classList.toggle("open", level === null);
    // The attribute is the level itself; the property may hold what the person is typing.
    const text = level === null ? "" : exactly(level);
    if (fields[kind].defaultValue !== text) fields[kind].value = fields[kind].defaultValue = text;
  }
  const given = KINDS.some((kind) => state.levels[kind][i] !== null);
  stretch(band, given && KINDS.map((kind) => placeOfLevel(kind, i)));
}

function linesFigure() {
  const figure = unitFigure();
  const [grey, coloured] = [0, 1].map(() => {
    const source = new Bokeh.ColumnDataSource({ data: { xs: [], ys: [], colour: [] } });
    const style = { source, line_color: { field: "colour" } };
    const { glyph } = figure.multi_line({ field: "xs" }, { field: "ys" }, style);
    return (points, colours, alpha) => {
      // Wider lines take several times as long to paint.
      glyph.setv({ line_alpha: alpha, line_width: points.length > 300 ? 1 : 1.3 });
      source.data = {
        xs: points.map(placesOf),
        ys: points.map((point) => point.map((_, i) => 1 - depthOf(i))),
        colour: colours,
      };
    };
  });
  watch(["scales", "backdrop", "selected", "colour", "theme", "axes"], () => {
    const others = [...surroundings(), ...unselected().map(valuesOfDesign)];
    const shade = themeColour("backdrop");
    grey(
      others,
      others.map(() => shade),
      opacity(others.length * objectives.length, 0.6),
    );
    const { selected } = state;
    coloured(
      selected.map(valuesOfDesign),
      selected.map(colouring()),
      opacity(selected.length * objectives.length, 1),
    );
  });
  return figure;
}

function lineAt(event, lines) {
  const [x, depth] = pointerShares(event, lines);
  const gaps = lastAxis();
  const i = clamp(Math.floor(depth * gaps), 0, gaps - 1);
  const along = clamp(depth * gaps - i, 0, 1);
  const [width, drop] = [lines.clientWidth, lines.clientHeight / gaps];
  return nearest((design) => {
    const from = placeOnAxis(i, design[columnOn(i).index]);
    const run = placeOnAxis(i + 1, design[columnOn(i + 1).index]) - from;
    return (Math.abs(from + along * run - x) * width * drop) / Math.hypot(run * width, drop);
  }, 8);
}
