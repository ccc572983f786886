// The page of a live search: the common views, whose levels steer it.

import { remember } from "../../results/page/assets/memory.js";
import { state } from "../../results/page/assets/state.js";
import { mountSteps } from "../../results/page/assets/steps.js";
import { mountViews } from "../../results/page/assets/views.js";
import { mountActivity } from "./activity.js";
import { mountCommand } from "./command.js";
import { listen, send } from "./connection.js";

addEventListener("pinned", () => send("pins", { pins: state.pins }));
addEventListener("steered", ({ detail }) => send("levels", detail));
mountViews();
mountSteps("History", (n) => send("step", { number: state.steps[n].number }));
mountActivity();
mountCommand();
remember();
listen();
