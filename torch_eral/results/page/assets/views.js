// The views that the explorer and the saved page have in common.

import { mountComparison } from "./comparison.js";
import { button, byId, setText } from "./dom.js";
import { downloadCsv } from "./download.js";
import { mountParallel } from "./parallel.js";
import { mountScatter } from "./scatter.js";
import { state, update, watch } from "./state.js";
import { mountTable, sortedDesigns } from "./table.js";

/** Returns the objectives' rows of `mountParallel`. */
export function mountViews() {
  Bokeh.set_log_level("warn");
  const rows = mountParallel();
  mountScatter();
  mountTable();
  mountComparison();
  watch(["answer"], showVerdict);

  const download = button("", () => downloadCsv(sortedDesigns(), "designs.csv"), {
    class: "primary",
  });
  byId("actions").append(download);
  watch(["selected"], () => {
    setText(download, state.filters.length ? "Download selected" : "Download CSV");
    download.disabled = state.selected.length === 0;
  });

  const dark = matchMedia("(prefers-color-scheme: dark)");
  const setTheme = () => update({ theme: dark.matches ? "dark" : "light" });
  dark.addEventListener("change", setTheme);
  setTheme();
  return rows;
}

function showVerdict() {
  if (state.answer === null) return;
  const { headline, tone, verdict, settled } = state.answer;
  byId("verdict").dataset.tone = tone;
  setText(byId("headline"), headline);
  setText(byId("verdict-text"), verdict);
  byId("settled").hidden = false;
  byId("settled").title = settled
    ? "The search had stopped closing in on these levels."
    : "A longer search may still change this verdict.";
  byId("settled").classList.toggle("unsettled", !settled);
  setText(byId("settled"), settled ? "Settled" : "Not settled");
}
