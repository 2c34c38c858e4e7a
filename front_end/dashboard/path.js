// A position's path in the plane, with ellipses that hold 95%, at one scale on both axes.

import { prepared, shown, ticks } from "./chart.js";

const ELLIPSES = 16;
const RADIUS_OF_95 = 2.4477;
const MARGIN = { left: 64, bottom: 24 };

function ellipseOf({ xStd, yStd, covariance }) {
  const [mean, half] = [(xStd ** 2 + yStd ** 2) / 2, (xStd ** 2 - yStd ** 2) / 2];
  const spread = Math.hypot(half, covariance);
  const [major, minor] = [mean + spread, mean - spread].map((each) => RADIUS_OF_95 * Math.sqrt(Math.max(0, each)));
  return { major, minor, angle: Math.atan2(covariance, half) / 2 };
}

export function drawPath(canvas, points) {
  const { pen, colour, width, height } = prepared(canvas);
  if (!points.length) return;
  const room = 1.2 * ellipseOf(points.at(-1)).major;
  const [xs, ys] = [points.map(({ x }) => x), points.map(({ y }) => y)];
  const [[west, east], [south, north]] = [xs, ys].map((own) => [Math.min(...own) - room, Math.max(...own) + room]);
  const [wide, high] = [width - MARGIN.left, height - MARGIN.bottom];
  const scale = 0.92 * Math.min(wide / (east - west || 1), high / (north - south || 1));
  const [middleX, middleY] = [(west + east) / 2, (south + north) / 2];
  const across = (x) => MARGIN.left + wide / 2 + (x - middleX) * scale;
  const down = (y) => high / 2 - (y - middleY) * scale;

  pen.strokeStyle = colour("--rule");
  pen.textAlign = "right";
  for (const y of ticks(middleY - high / 2.1 / scale, middleY + high / 2.1 / scale, 6)) {
    pen.strokeRect(MARGIN.left, Math.round(down(y)) + 0.5, wide, 0);
    pen.fillText(shown(y), MARGIN.left - 6, down(y));
  }
  pen.textAlign = "center";
  for (const x of ticks(middleX - wide / 2.2 / scale, middleX + wide / 2.2 / scale, Math.max(3, width / 120))) {
    pen.strokeRect(Math.round(across(x)) + 0.5, 0, 0, high);
    pen.fillText(shown(x), across(x), height - 9);
  }

  pen.beginPath();
  pen.rect(MARGIN.left, 0, wide, high);
  pen.clip();
  pen.fillStyle = colour("--band");
  for (let row = points.length - 1; row >= 0; row -= Math.ceil(points.length / ELLIPSES)) {
    const { major, minor, angle } = ellipseOf(points[row]);
    pen.beginPath();
    pen.ellipse(across(points[row].x), down(points[row].y), major * scale, minor * scale, -angle, 0, 2 * Math.PI);
    pen.fill();
  }
  Object.assign(pen, { strokeStyle: colour("--line"), fillStyle: colour("--line"), lineWidth: 1.3, lineJoin: "round" });
  pen.beginPath();
  for (const { x, y } of points) pen.lineTo(across(x), down(y));
  pen.stroke();
  pen.beginPath();
  pen.arc(across(xs.at(-1)), down(ys.at(-1)), 3.5, 0, 2 * Math.PI);
  pen.fill();
}
