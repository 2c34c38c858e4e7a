// One state's estimate and its band, on a canvas.

export const MARGIN = { top: 8, right: 10, bottom: 24 };

export function ticks(low, high, count, least = 0) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = Math.max(least, power * [1, 2, 5, 10].find((factor) => power * factor >= rough));
  const first = Math.ceil(low / gap);
  const length = Math.max(0, Math.min(20, Math.floor(high / gap) - first + 1));
  return Array.from({ length }, (_, k) => (first + k) * gap);
}

export const shown = (value) => {
  const rounded = Number(value.toPrecision(12));
  return rounded && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e9) ? rounded.toExponential() : String(rounded);
};

// At most one entry for each pixel, which keeps the extremes, so drawing costs the same for any number of steps.
function columns(points, across) {
  const merged = [];
  for (const { step, x, std } of points) {
    const pixel = Math.round(across(step));
    const last = merged.at(-1);
    if (last?.pixel === pixel) {
      last.least = Math.min(last.least, x);
      last.most = Math.max(last.most, x);
      last.low = Math.min(last.low, x - 2 * std);
      last.high = Math.max(last.high, x + 2 * std);
    } else {
      merged.push({ pixel, at: across(step), least: x, most: x, low: x - 2 * std, high: x + 2 * std });
    }
  }
  return merged;
}

// The canvas, blank and at the screen's own resolution.
export function prepared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  const colour = (name) => getComputedStyle(canvas).getPropertyValue(name);
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  pen.fillStyle = colour("--quiet");
  return { pen, colour, width, height };
}

// Gives where the first step is, from the left.
export function draw(canvas, points, revisions) {
  const { pen, colour, width, height } = prepared(canvas);
  if (!points.length) {
    pen.textAlign = "center";
    pen.fillText("No estimate to show yet", width / 2, height / 2);
    return;
  }

  let low = Math.min(...points.map(({ x, std }) => x - 2 * std));
  let high = Math.max(...points.map(({ x, std }) => x + 2 * std));
  const room = 0.05 * (high - low) || Math.abs(high) || 1;
  [low, high] = [low - room, high + room];
  const alone = points.length === 1 ? 1 : 0;
  const [first, last] = [points[0].step - alone, points.at(-1).step + alone];
  const levels = ticks(low, high, 6);
  const left = 10 + Math.max(26, ...levels.map((level) => pen.measureText(shown(level)).width));
  const across = (step) => left + ((step - first) / (last - first)) * (width - left - MARGIN.right);
  const down = (value) => MARGIN.top + ((high - value) / (high - low)) * (height - MARGIN.top - MARGIN.bottom);

  pen.strokeStyle = colour("--rule");
  pen.textAlign = "right";
  for (const level of levels) {
    pen.strokeRect(left, Math.round(down(level)) + 0.5, width - left - MARGIN.right, 0);
    pen.fillText(shown(level), left - 6, down(level));
  }
  pen.textAlign = "center";
  for (const step of ticks(first, last, Math.max(3, width / 120), 1)) {
    if (across(step) < width - 24) pen.fillText(step.toLocaleString("en"), across(step), height - 9);
  }

  pen.save();
  pen.strokeStyle = colour("--doubtful");
  pen.setLineDash([4, 4]);
  pen.beginPath();
  for (const step of revisions.filter((start) => start >= first && start <= last)) {
    pen.moveTo(across(step), MARGIN.top);
    pen.lineTo(across(step), height - MARGIN.bottom);
  }
  pen.stroke();
  pen.restore();

  const merged = alone ? columns([-0.1, 0.1].map((by) => ({ ...points[0], step: first + 1 + by })), across) : columns(points, across);
  pen.beginPath();
  for (const each of merged) pen.lineTo(each.at, down(each.high));
  for (const each of [...merged].reverse()) pen.lineTo(each.at, down(each.low));
  pen.fillStyle = colour("--band");
  pen.fill();
  pen.beginPath();
  for (const each of merged) {
    pen.lineTo(each.at, down(each.least));
    pen.lineTo(each.at, down(each.most));
  }
  Object.assign(pen, { strokeStyle: colour("--line"), lineWidth: 1.3, lineJoin: "round" });
  pen.stroke();
  return left;
}
