// The views that the explorer and the saved page have in common.

import { mountComparison } from "./comparison.js";
import { mountConstraints } from "./constraints.js";
import { button, byId, setText } from "./dom.js";
import { downloadCsv } from "./download.js";
import { mountHandles } from "./handles.js";
import { mountParallel } from "./parallel.js";
import { mountScatter } from "./scatter.js";
import { state, update, watch } from "./state.js";
import { mountTable, sortedDesigns } from "./table.js";
import { mountVerdict } from "./verdict.js";

export function mountViews() {
  Bokeh.set_log_level("warn");
  mountHandles(mountParallel());
  mountConstraints();
  mountScatter();
  mountTable();
  mountComparison();
  mountVerdict();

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
}
