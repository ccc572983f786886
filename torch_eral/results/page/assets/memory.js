// What the browser keeps across a reload of a page that `torch-eral explore` serves.

import { state, update, watch } from "./state.js";

/** It is new at each start of the command. A saved file has none. */
export const token = new URLSearchParams(location.search).get("token");

/** How this tab looks at the designs. */
const VIEWPOINT = [
  "across",
  "up",
  "colour",
  "sorting",
  "filters",
  "zoomed",
  "logs",
  "axes",
  "chosenAxes",
];

/** Restore the viewpoint and `more` parts of the state, and store them whenever they change. */
export function remember(more = []) {
  if (token === null) return;
  const parts = [...VIEWPOINT, ...more];
  update(JSON.parse(sessionStorage.getItem(token)) ?? {});
  watch(parts, () => {
    const kept = Object.fromEntries(parts.map((part) => [part, state[part]]));
    sessionStorage.setItem(token, JSON.stringify(kept));
  });
}
