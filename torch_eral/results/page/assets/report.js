// The page of `Result.to_html`: one answer for each pair of levels.

import { content } from "./dom.js";
import { sampled } from "./drawing.js";
import { objectives, update } from "./state.js";
import { mountSteps } from "./steps.js";
import { mountViews } from "./views.js";

const { answers } = content;

function showPair(pair) {
  const answer = answers[pair];
  const others = answers.flatMap((other) => (other === answer ? [] : other.designs));
  const backdrop = sampled(others).map((design) => objectives.map(({ index }) => design[index]));
  update({ answer, levels: answer, backdrop, current: pair, filters: [] });
}

mountViews();
if (answers.length > 1) mountSteps("Pairs", showPair);
update({ steps: answers.map((answer, number) => ({ ...answer, number })) });
showPair(0);
