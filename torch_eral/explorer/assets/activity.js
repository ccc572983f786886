// What the search is doing, the button that pauses it, and anything that has gone wrong.

import { button, byId, html, setText } from "../../results/page/assets/dom.js";
import { counted } from "../../results/page/assets/numbers.js";
import { KINDS, state, watch } from "../../results/page/assets/state.js";
import { send } from "./connection.js";

/** For each phase: its name, and the label and the order of the button. */
const PHASES = {
  searching: ["Searching", "Pause", "pause"],
  pausing: ["Pausing", "Resume", "resume"],
  paused: ["Paused", "Resume", "resume"],
  failed: ["Stopped by an error", "Try again", "resume"],
  finished: ["Finished", "Search further", "resume"],
};

const COMPILING =
  "The search is being compiled for this machine. Later searches start without this wait.";

export function mountActivity() {
  const [phase, position, work] = [html("b"), html("span"), html("p")];
  const bar = html("progress", { "aria-label": "Progress of the search", value: 0 });
  const control = button("Pause", () => send("search", { order: PHASES[state.activity.phase][2] }));
  const status = html("div", {}, html("p", {}, phase, position), bar, work);
  byId("verdict").append(html("div", { id: "activity" }, status, control));
  watch(["activity", "answer"], () => {
    if (state.answer !== null) return;
    const compiling = state.activity?.compiling;
    setText(byId("headline"), compiling ? "Waiting for the first compile" : "Starting");
    setText(byId("verdict-text"), compiling ? COMPILING : "The first designs are being evaluated.");
  });

  watch(["activity", "connected"], () => {
    control.disabled = !state.connected;
    if (!state.activity) return;
    const { generation, generations, evaluations, failures, done, total, compiling } =
      state.activity;
    const [name, label] = PHASES[state.activity.phase];
    byId("activity").dataset.phase = state.activity.phase;
    setText(phase, state.connected ? (compiling ? "Compiling" : name) : "Disconnected");
    setText(control, label);
    setText(position, `generation ${generation} of ${generations}`);
    const notes = [counted(evaluations + done, "evaluation")];
    if (failures) notes.push(`${failures.toLocaleString("en")} failed`);
    if (total) notes.push(`design ${done} of ${total}`);
    setText(work, compiling ? "Waiting for the first compile" : notes.join(" · "));
    bar.value = generations ? (generation + (done / total || 0)) / generations : 1;
  });
  watch(["answer", "levels"], () => {
    const pairs = [state.answer ?? state.levels, state.levels];
    const [judged, wanted] = pairs.map((pair) => JSON.stringify(KINDS.map((kind) => pair[kind])));
    byId("verdict").classList.toggle("outdated", judged !== wanted);
  });
  watch(["activity", "connected", "refusal"], showAlerts);
}

function showAlerts() {
  const alerts = [];
  const warn = (title, ...more) =>
    alerts.push(html("div", { class: "card" }, html("h2", {}, title), ...more));
  const { error, skippable } = state.activity ?? {};
  if (state.connected === false) {
    warn(
      "The server has stopped",
      html(
        "p",
        {},
        "You can still look at these designs and download them. To go on, run the command again and open the address that it prints.",
      ),
    );
  } else if (error) {
    const skip = button("Count it as failed and go on", () => send("search", { order: "skip" }));
    const kept = html("p", {}, "Everything found so far is kept.", ...(skippable ? [skip] : []));
    warn(
      skippable ? "The model raised an error" : "The search has stopped",
      html("pre", {}, error),
      kept,
    );
  }
  if (state.refusal) warn("The server could not take that", html("pre", {}, state.refusal));
  const shown = [...byId("alerts").children];
  if (alerts.length !== shown.length || alerts.some((alert, n) => !alert.isEqualNode(shown[n]))) {
    byId("alerts").replaceChildren(...alerts);
  }
}
