// Calls to the service. The token lasts as long as the tab.

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const hasToken = () => sessionStorage.getItem("token") !== null;

export function setToken(token) {
  sessionStorage.setItem("token", token.replace(/[^\x20-\x7e]/g, "?"));
}

export const systemPath = (name, rest) => `v1/systems/${encodeURIComponent(name)}/${rest}`;

export async function request(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null);
  const headers = hasToken() ? { Authorization: `Bearer ${sessionStorage.getItem("token")}` } : {};
  const options = { headers, cache: "no-store", signal: AbortSignal.timeout(60_000) };
  const reply = await fetch(`${path}?${new URLSearchParams(given)}`, options);
  if (!reply.ok) {
    const problem = await reply.json().catch(() => ({ detail: reply.statusText }));
    throw new Refusal(reply.status, problem.detail);
  }
  return reply;
}

export const get = async (path, query) => (await request(path, query)).json();

export async function wholeHistory(name) {
  const parts = [];
  for (let start = "0"; start !== null; ) {
    const reply = await request(systemPath(name, "estimates"), { start, limit: 50_000, format: "csv" });
    const text = await reply.text();
    parts.push(new Blob([parts.length ? text.slice(text.indexOf("\n") + 1) : text]));
    start = reply.headers.get("X-Next-Start");
  }
  return new Blob(parts, { type: "text/csv" });
}
