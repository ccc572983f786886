// The page of `torch-eral explore`: the common views, and the steering.

import { state, update, watch } from "../../results/page/assets/state.js";
import { mountSteps } from "../../results/page/assets/steps.js";
import { mountViews } from "../../results/page/assets/views.js";
import { mountActivity } from "./activity.js";
import { mountCommand } from "./command.js";
import { listen, send, token } from "./connection.js";
import { mountHandles } from "./handles.js";

/** How this tab looks at the designs. The browser keeps it across a reload. */
const VIEWPOINT = ["across", "up", "colour", "sorting", "filters", "zoomed"];

addEventListener("pinned", () => send("pins", { pins: state.pins }));
mountHandles(mountViews());
mountSteps("History", (n) => send("step", { number: state.steps[n].number }));
mountActivity();
mountCommand();

update(JSON.parse(sessionStorage.getItem(token)) ?? {});
watch(VIEWPOINT, () => {
  const viewpoint = Object.fromEntries(VIEWPOINT.map((part) => [part, state[part]]));
  sessionStorage.setItem(token, JSON.stringify(viewpoint));
});
listen();
