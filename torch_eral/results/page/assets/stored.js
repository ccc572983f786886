// The page of designs that are stored, in a result or a record. No search runs behind it.
// Each answer has its levels and `designs`, and a verdict if a search pursued those levels.

import { objectiveValues } from "./columns.js";
import { byId, content, html, setText } from "./dom.js";
import { sampled } from "./drawing.js";
import { inRegionMarked, judge } from "./judge.js";
import { remember } from "./memory.js";
import { counted } from "./numbers.js";
import { KINDS, state, update, watch } from "./state.js";
import { mountSteps } from "./steps.js";
import { mountViews } from "./views.js";

const { answers, caveats, predicted } = content;

const pools = [];
for (const answer of answers) {
  pools[answer.pool] ??= { best: [], leftOut: 0, searched: null, first: answer };
  const pool = pools[answer.pool];
  pool.best.push(...answer.best.map((row) => answer.designs[row]));
  pool.leftOut += answer.found - answer.designs.length;
  if (answer.verdict) pool.searched ??= answer;
}

function answerFor(pair, levels) {
  const isMoved = KINDS.some((kind) => String(levels[kind]) !== String(pair[kind]));
  if (pair.verdict && !isMoved) return pair;
  const { best, leftOut, searched } = pools[pair.pool];
  const { aspiration, reservation } = levels;
  // With nothing feasible, the levels make no difference.
  if (best.length === 0) return { ...searched, aspiration, reservation };
  const answer = judge(best, levels);
  const partial =
    leftOut > 0 && `This leaves out ${counted(leftOut, "design")} for which the page has no room.`;
  const verdict = [answer.verdict, partial, caveats].filter(Boolean).join(" ");
  return { ...answer, aspiration, reservation, verdict, predicted, context: pair.context };
}

function show() {
  const pair = answers[state.current];
  const answer = answerFor(pair, state.levels);
  const { best, first } = pools[pair.pool];
  const designs = state.everything
    ? inRegionMarked([...first.designs, ...first.beaten], answer.region)
    : answer.designs;
  const backdrop = best.length > designs.length ? sampled(best).map(objectiveValues) : [];
  update({ answer: { ...answer, designs }, backdrop });
}

function choosePair(current) {
  const { aspiration, reservation } = answers[current];
  update({ current, levels: { aspiration, reservation }, filters: [] });
}

/** A record also has designs that are infeasible, or that others beat. */
function mountEverything() {
  const box = html("input", {
    type: "checkbox",
    onchange: () => update({ everything: box.checked }),
  });
  const label = html("span");
  byId("count").after(html("label", { id: "everything" }, box, label));
  watch(["everything", "current"], () => {
    const { designs, beaten, evaluations } = pools[answers[state.current].pool].first;
    const held = designs.length + beaten.length;
    const share = held < evaluations ? `${held.toLocaleString("en")} of` : "all";
    setText(label, `Show ${share} ${counted(evaluations, "evaluation")}`);
    box.checked = state.everything;
  });
}

mountViews();
const notice = "The levels filter and judge the stored designs. A new search may find better ones.";
byId("verdict").append(html("p", { id: "stored" }, html("b", {}, "No search is running"), notice));
mountSteps(answers.length > 1 ? "Pairs" : "Back to", choosePair);
if (answers.some(({ beaten }) => beaten?.length)) mountEverything();
update({
  steps: answers.map((pair, number) => ({ ...answerFor(pair, pair), number })),
  everything: false,
});
choosePair(0);
remember(["levels", "current", "pins", "everything"]);
show();
watch(["levels", "current", "everything"], show);
