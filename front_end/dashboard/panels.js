// The lists of nodes and clusters. Names come from users, so they only ever become text nodes.

const MOST_CLUSTERS = 100;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

const count = (value) => (value === null ? "–" : Math.round(value).toLocaleString("en"));
const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

function verdict({ newest, rate, missing, dropped, consistency, ahead, lag }, othersAreSending) {
  if (ahead) return ["wrong clock", "bad"];
  if (newest === null) return ["no data", "doubtful"];
  if (consistency > 4) return ["inconsistent", "bad"];
  if (dropped > 0.05) return ["outliers", "bad"];
  if (rate < 1e-6 && othersAreSending) return ["silent", "doubtful"];
  if (consistency === null) return ["behind", "doubtful"];
  if (consistency > 2) return ["noisy", "doubtful"];
  // Of the 1,000 steps that are judged, the last `lag` may just be late.
  return missing - lag / 1000 > 0.25 ? ["gaps", "doubtful"] : ["ok", "good"];
}

export function showClusters(clusters) {
  const areSending = clusters.some((cluster) => cluster.rate > 0.5);
  let judged = clusters.map((cluster) => [cluster, ...verdict(cluster, areSending)]);
  const hidden = judged.length - MOST_CLUSTERS;
  if (hidden > 0) judged = judged.sort((a, b) => (a[2] === "good") - (b[2] === "good")).slice(0, MOST_CLUSTERS);
  const rows = judged.map(([cluster, word, tone]) =>
    element(
      "tr",
      "",
      element("td", "", cluster.name),
      element("td", "", cluster.node ?? "–"),
      element("td", "number wide", count(cluster.sensors)),
      element("td", "number", cluster.rate >= 0.05 && cluster.rate < 10 ? cluster.rate.toFixed(1) : count(cluster.rate)),
      element("td", "number", count(cluster.lag)),
      element("td", "number wide", cluster.missing === null ? "–" : `${(100 * cluster.missing).toFixed(1)}%`),
      element("td", "number wide", cluster.consistency?.toPrecision(3) ?? "–"),
      element("td", tone, word),
    ),
  );
  document.getElementById("clusters").replaceChildren(...rows);
  document.getElementById("more-clusters").textContent = hidden > 0 ? `and ${hidden} more, the healthy ones last` : "";
}

export function showNodes(nodes) {
  const items = nodes.map((node) => {
    const hosted = Object.values(node.clusters).flat().length;
    const about = node.alive ? `${plural(hosted, "cluster")}, ${plural(node.rows, "row")}` : "dead";
    return element("li", node.alive ? "" : "dead", node.name, element("span", "", about));
  });
  document.getElementById("nodes").replaceChildren(...(items.length ? items : [element("li", "dead", "No node has joined")]));
}

export function offer(select, names) {
  if (JSON.stringify([...select.options].map((option) => option.value)) === JSON.stringify(names)) return;
  const chosen = select.value;
  select.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
}
