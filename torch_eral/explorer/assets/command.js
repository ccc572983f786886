// The command that searches for the present levels without the page.

import { button, byId, html, setText } from "../../results/page/assets/dom.js";
import { state, watch } from "../../results/page/assets/state.js";

export function mountCommand() {
  const text = html("code", { id: "command" });
  const label = html("h2", {}, "The same search from a terminal");
  byId("pinned").after(html("section", { id: "repeat", class: "card" }, label, text));
  watch(["command"], () => setText(text, state.command ?? ""));

  const copy = button("Copy command", async () => {
    try {
      await navigator.clipboard.writeText(state.command);
      setText(copy, "Copied");
    } catch {
      text.scrollIntoView(); // the browser keeps the clipboard from this page
      getSelection().selectAllChildren(text);
      setText(copy, "Selected below");
    }
    setTimeout(() => setText(copy, "Copy command"), 1500);
  });
  copy.id = "copy";
  byId("actions").prepend(copy);
}
