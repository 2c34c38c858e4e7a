// A mixture's probabilities, stacked below the estimate.

import { MARGIN, prepared } from "./chart.js";

const MOST_NAMED = 6;
const colourOf = (model) => `hsl(${(212 + 137.5 * model) % 360} 55% 55%)`;

export function showProbabilities({ steps, probabilities }, left) {
  document.getElementById("mixture").hidden = !probabilities?.length;
  if (!probabilities?.length) return;
  const { pen, width, height } = prepared(document.getElementById("probabilities"));
  const [first, span] = [steps[0], steps.at(-1) - steps[0] || 1];
  const across = (row) => Math.round(left + ((steps[row] - first) / span) * (width - left - MARGIN.right));
  pen.textAlign = "right";
  pen.fillText("1", left - 6, 6);
  pen.fillText("0", left - 6, height - 6);
  let from = left;
  probabilities.forEach((shares, row) => {
    const to = row + 1 < steps.length ? across(row + 1) : width - MARGIN.right + 1;
    let bottom = height;
    for (const [model, share] of to > from ? shares.entries() : []) {
      pen.fillStyle = colourOf(model);
      pen.fillRect(from, (bottom -= share * height), to - from, share * height);
    }
    from = to;
  });

  const likeliest = [...probabilities.at(-1).entries()].sort((a, b) => b[1] - a[1]).slice(0, MOST_NAMED);
  const keys = likeliest.sort((a, b) => a[0] - b[0]).flatMap(([model, share]) => {
    const swatch = Object.assign(document.createElement("span"), { textContent: "■ " });
    swatch.style.color = colourOf(model);
    return [swatch, `model ${model}: ${(100 * share).toFixed(1)}%\u2003`];
  });
  document.getElementById("likeliest").replaceChildren(...keys);
}
