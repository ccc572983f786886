// A scatter plot of any two columns, coloured by a third.

import { allowedEnds, columns, demand, objectives, plottedColumns, ROLES } from "./columns.js";
import { byId, clamp, html, percent, pointerShares, svg, themeColour } from "./dom.js";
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
import { followPointer } from "./pointing.js";
import { byValue } from "./scales.js";
import { KINDS, pinNumber, selectBetween, state, update, watch } from "./state.js";

const MOST_SWATCHES = 6;
const plotted = () => [state.across, state.up];
const placeOfDesign = (design) => plotted().map((index) => state.scales[index].at(design[index]));

const isPlotted = (design) => isKnown(placeOfDesign(design));

/** The places of the plotted columns' positions among the objectives; -1 for any other. */
const plottedObjectives = () => plotted().map((index) => objectives.indexOf(columns[index]));

const atShares = ([x, y]) => [percent(x), percent(1 - y)];

export function mountScatter() {
  const labels = ["across", "up"].map((side) => html("div", { class: `ticks ${side}` }));
  const area = html("div", { class: "area" }, ...labels);
  const [across, up] = [chooser("across", "Horizontal axis"), chooser("up", "Vertical axis")];
  byId("scatter").append(up, area, across);
  const figure = pointsFigure();
  const { below, above } = layered(area, figure);
  const drawGrid = gridOf(figure, area, labels);
  new ResizeObserver(drawGrid).observe(area);
  watch(["scales", "across", "up", "theme"], drawGrid);
  watch(["scales", "across", "up", "levels"], () =>
    below.replaceChildren(...levelMarks(), ...limitMarks()),
  );

  const drawMarks = (...more) => {
    const ring = (design) => {
      const [cx, cy] = atShares(placeOfDesign(design));
      return svg("circle", { class: "hovered", cx, cy, r: pinNumber(design) ? 10 : 7 });
    };
    above.replaceChildren(
      ...state.pins
        .filter(isPlotted)
        .map((pin) => pinBadge(pinNumber(pin), ...atShares(placeOfDesign(pin)))),
      ...(state.hovered && isPlotted(state.hovered) ? [ring(state.hovered)] : []),
      ...more,
    );
  };
  watch(["scales", "across", "up", "pins", "hovered"], drawMarks);

  const placeOfPointer = (event) => {
    const [x, depth] = pointerShares(event, above);
    return [x, 1 - depth];
  };
  const pointAt = (event) => {
    const [x, y] = placeOfPointer(event);
    const { width, height } = above.getBoundingClientRect();
    return nearest((design) => {
      const place = placeOfDesign(design);
      return Math.hypot((place[0] - x) * width, (place[1] - y) * height);
    }, 14);
  };
  followPointer(above, pointAt, (down, event, done) => {
    const corners = event && [down, event].map(placeOfPointer);
    drawMarks(...(corners && !done ? [rectangle("brush", ...corners)] : []));
    if (corners && done) {
      selectBetween(plotted().map((index, side) => [index, corners[0][side], corners[1][side]]));
    }
  });
  mountColourKey();
}

/** A menu for one of the state's columns. It is also the axis label, so names stay plain text. */
function chooser(part, label) {
  const option = ({ name, index }) => html("option", { value: index }, name);
  const groups = [...ROLES, "item"]
    .map((role) =>
      html(
        "optgroup",
        { label: `${role}s` },
        ...plottedColumns.filter((column) => column.role === role).map(option),
      ),
    )
    .filter((group) => group.children.length);
  const onchange = (event) => update({ [part]: Number(event.target.value) });
  const menu = html("select", { "aria-label": label, onchange }, ...groups);
  const sense = html("small");
  watch([part], () => {
    const wanted = demand(columns[state[part]]);
    menu.value = state[part];
    sense.textContent = { min: "lower is better", max: "higher is better" }[wanted] ?? wanted;
  });
  const forAxis = part === "colour" ? [] : [logSwitch(() => state[part], part), sense];
  return html("div", { class: `chooser ${part}` }, menu, ...forAxis);
}

function mountColourKey() {
  const key = html("div", { class: "key" });
  byId("colouring").append("Colour", chooser("colour", "Colour"), key);
  watch(["designs", "colour", "formats", "scales", "theme"], () => {
    const examples = new Map(state.designs.map((design) => [design[state.colour], design]));
    const hasPlace = (value) => Number.isFinite(state.scales[state.colour].at(value));
    const values = [...examples.keys()].filter(hasPlace).sort(byValue);
    const label = (value) =>
      html("span", { title: value ?? "" }, state.formats[state.colour](value));
    if (state.scales[state.colour].valueAt || values.length > MOST_SWATCHES) {
      key.replaceChildren(label(values[0]), html("i", { class: "ramp" }), label(values.at(-1)));
    } else {
      const colourOf = colouring();
      const swatch = (value) =>
        html("i", { style: `background: ${colourOf(examples.get(value))}` });
      key.replaceChildren(...values.flatMap((value) => [swatch(value), label(value)]));
    }
  });
}

function rectangle(kind, ...corners) {
  const [xs, ys] = [0, 1].map((side) => corners.map((corner) => clamp(corner[side], 0, 1)));
  const [x, y] = atShares([Math.min(...xs), Math.max(...ys)]);
  const [width, height] = [xs, ys].map(([a, b]) => percent(Math.abs(a - b)));
  return svg("rect", { class: kind, x, y, width, height });
}

/** The box between the levels, with a line along each one that is given. */
function levelMarks() {
  const given = KINDS.map((kind) =>
    plottedObjectives().map((i) => {
      const level = state.levels[kind][i] ?? null;
      return level === null ? null : state.scales[objectives[i].index].at(level);
    }),
  );
  const corners = given.map((corner, rank) =>
    corner.map((place, side) => place ?? (columns[plotted()[side]].maximize ? 1 - rank : rank)),
  );
  const edges = given.flatMap((corner, rank) =>
    corner.flatMap((place, side) => {
      return place === null ? [] : [ruler(KINDS[rank], side, place)];
    }),
  );
  return edges.length ? [rectangle("region", ...corners), ...edges] : [];
}

/** A line at each limit of a plotted constraint, and a shade over what it rules out. */
function limitMarks() {
  return plotted().flatMap((index, side) =>
    allowedEnds(columns[index]).flatMap((limit, end) => {
      const place = state.scales[index].at(limit);
      if (limit === null || !Number.isFinite(place)) return [];
      const corners = [
        [place, 0],
        [end, 1],
      ].map((corner) => (side ? corner.toReversed() : corner));
      return [rectangle("forbidden", ...corners), ruler("limit", side, place)];
    }),
  );
}

/** A line across the plot, at a place on the horizontal (0) or the vertical (1) axis. */
function ruler(kind, side, place) {
  const [[x1, y1], [x2, y2]] = [0, 1].map((end) => atShares(side ? [end, place] : [place, end]));
  return svg("line", { class: `edge ${kind}`, x1, y1, x2, y2 });
}

function pointsFigure() {
  const figure = unitFigure();
  const [grey, coloured] = [0, 1].map(() => {
    const source = new Bokeh.ColumnDataSource({ data: { x: [], y: [], colour: [] } });
    const style = { source, fill_color: { field: "colour" }, line_color: null };
    const { glyph } = figure.scatter({ field: "x" }, { field: "y" }, style);
    return (places, colour, size, alpha) => {
      glyph.setv({ size, fill_alpha: alpha });
      source.data = { x: places.map(([x]) => x), y: places.map(([, y]) => y), colour };
    };
  });
  watch(["scales", "backdrop", "selected", "across", "up", "colour", "theme"], () => {
    const sides = plottedObjectives();
    const earlier = (sides.includes(-1) ? [] : surroundings()).map((point) =>
      sides.map((i) => state.scales[objectives[i].index].at(point[i])),
    );
    const others = [...earlier, ...unselected().map(placeOfDesign)];
    const shade = themeColour("backdrop");
    const size = clamp(40 / state.designs.length ** 0.33, 3, 7);
    grey(
      others,
      others.map(() => shade),
      Math.min(size, 5),
      opacity(others.length / 4, 0.6),
    );
    const { selected } = state;
    coloured(selected.map(placeOfDesign), selected.map(colouring()), size, 0.88);
  });
  return figure;
}

/** Gives the function that draws the grid and its `labels`, which are page text like all names. */
function gridOf(figure, area, labels) {
  const grids = [0, 1].map((dimension) => new Bokeh.Grid({ dimension }));
  for (const grid of grids) figure.add_layout(grid);
  return () => {
    if (!state.scales.length) return;
    const [across, up] = plotted().map((index) => state.scales[index]);
    const upward = up.ticks(clamp(area.clientHeight / 36, 2, 9));
    area.style.setProperty("--letters", Math.max(1, ...upward.map(([, text]) => text.length)));
    for (const [side, ticks] of [ticksAlong(across, area.clientWidth), upward].entries()) {
      showTicks(labels[side], ticks);
      const ticker = new Bokeh.FixedTicker({ ticks: ticks.map(([place]) => place) });
      grids[side].setv({ ticker, grid_line_color: themeColour("grid") });
    }
  };
}
