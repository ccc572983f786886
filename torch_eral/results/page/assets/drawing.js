// What both plots are made of. Bokeh paints the many designs on a canvas. The few marks that
// follow the pointer are SVG below and above it, so that they never cost a repaint.

import { objectives } from "./columns.js";
import { button, clamp, html, percent, svg, themeColour } from "./dom.js";
import { extent } from "./numbers.js";
import { state, update, watch } from "./state.js";

const SHADES = 48;
const MOST_IN_GREY = 1000;

/** An empty figure whose two axes run from 0 to 1. */
export function unitFigure() {
  return Bokeh.Plotting.figure({
    x_range: new Bokeh.Range1d({ start: 0, end: 1 }),
    y_range: new Bokeh.Range1d({ start: 0, end: 1 }),
    sizing_mode: "stretch_both",
    tools: [],
    toolbar_location: null,
    context_menu: null,
    background_fill_color: null,
    border_fill_color: null,
    outline_line_color: null,
    x_axis_type: null,
    y_axis_type: null,
    min_border: 0,
  });
}

/** Show `figure` in `parent` between two SVG layers. The upper one takes the pointer. */
export function layered(parent, figure) {
  const [below, above] = ["below", "above"].map((name) => svg("svg", { class: `layer ${name}` }));
  const canvas = html("div", { class: "layer" });
  parent.append(below, canvas, above);
  Bokeh.Plotting.show(figure, canvas);
  return { below, above };
}

/** As many of a scale's ticks as fit side by side in `width` pixels. */
export function ticksAlong(scale, width) {
  const letters = Math.max(1, ...scale.ticks(8).map(([, text]) => text.length));
  return scale.ticks(clamp(width / (6.5 * letters + 16), 3, 10));
}

export function showTicks(parent, ticks) {
  const label = ([place, text]) => html("span", { style: `--at: ${percent(place)}` }, text);
  parent.replaceChildren(...ticks.map(label));
}

/** A button that switches the axis of the column at `index()` between linear and logarithmic. */
export function logSwitch(index, ...parts) {
  const flip = () => update({ logs: { ...state.logs, [index()]: !state.scales[index()].log } });
  const node = button("log", flip, { class: "log" });
  watch(["scales", ...parts], () => {
    const { log = false, positive = false } = state.scales[index()];
    node.setAttribute("aria-pressed", log);
    node.disabled = !positive;
    node.title = positive ? "Logarithmic axis" : "A logarithmic axis needs numbers above 0";
  });
  return node;
}

/** Whether a place can be drawn: a missing value has none. */
export const isKnown = (place) => place.every(Number.isFinite);

/** Maps a design to its colour, by the column chosen for that. */
export function colouring() {
  const stops = ["ramp-low", "ramp-middle", "ramp-high"].map((name) =>
    [1, 3, 5].map((at) => Number.parseInt(themeColour(name).slice(at, at + 2), 16)),
  );
  const shades = Array.from({ length: SHADES }, (_, i) => {
    const place = (2 * i) / SHADES;
    const [from, to] = stops.slice(Math.floor(place));
    return `rgb(${from.map((part, c) => Math.round(part + (to[c] - part) * (place % 1)))})`;
  });
  const place = (design) => state.scales[state.colour].at(design[state.colour]);
  const [low, high] = extent(state.designs.map(place).filter(Number.isFinite)) ?? [0, 0];
  const share = (design) => (high > low ? (place(design) - low) / (high - low) : 0.5);
  const unknown = themeColour("backdrop");
  return (design) => shades[Math.round(share(design) * (SHADES - 1))] ?? unknown;
}

/** The designs that the filters leave out, or a sample of them: they are only context. */
export function unselected() {
  const selected = new Set(state.selected);
  return sampled(state.designs.filter((design) => !selected.has(design)));
}

export function sampled(context) {
  const stride = Math.ceil(context.length / MOST_IN_GREY);
  return context.filter((_, n) => n % stride === 0);
}

/** The backdrop, but for its points among the present designs, where they would be clutter. */
export function surroundings() {
  const ranges = objectives.map(({ index }) =>
    extent(state.designs.map((design) => design[index])),
  );
  const isOutside = (value, i) => !ranges[i] || value < ranges[i][0] || value > ranges[i][1];
  return state.backdrop.filter((point) => point.some(isOutside));
}

/** Fainter marks where there are many, so that their density still shows. */
export const opacity = (count, most) => most * clamp(11 / count ** 0.5, 0.06, 0.8);

/** The design for which `distance` is least, if that is within `reach` pixels. */
export function nearest(distance, reach) {
  let [found, least] = [null, reach];
  for (const design of [...state.pins, ...state.selected]) {
    const away = distance(design);
    if (away < least) [found, least] = [design, away];
  }
  return found;
}

export function pinBadge(number, x, y) {
  const label = svg("text", { x, y, dy: "0.35em" }, String(number));
  return svg("g", { class: "pin-badge" }, svg("circle", { cx: x, cy: y, r: 8.5 }), label);
}
