// Talking to the server. Its state comes in parts, each with the version at which it last changed.

import { columns } from "../../results/page/assets/columns.js";
import { token } from "../../results/page/assets/memory.js";
import { update } from "../../results/page/assets/state.js";

const RETRY_MILLISECONDS = 2000;
const TITLES = String(columns.map(({ title }) => title));

const waiting = new Map(); // by path: the latest body that is not sent yet
let sending = false;
const latest = {}; // by name: the newest of each part

async function request(path, options = {}) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const response = await fetch(path, { headers, ...options });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** Send in turn. While the server is busy, a later body for the same path replaces an earlier. */
export async function send(path, body) {
  waiting.delete(path);
  waiting.set(path, body);
  if (sending) return;
  sending = true;
  for (const [next, data] of waiting) {
    waiting.delete(next);
    try {
      receive(await request(next, { method: "POST", body: JSON.stringify(data) }));
      update({ refusal: null });
    } catch (error) {
      update({ refusal: error instanceof TypeError ? null : error.message });
    }
  }
  sending = false;
  showLatest();
}

function receive({ version, ...parts }) {
  for (const [name, part] of Object.entries(parts)) {
    if (part.version > (latest[name]?.version ?? -1)) latest[name] = part;
  }
  showLatest();
  return version;
}

function showLatest() {
  const { activity, findings, journal } = latest;
  // The first evaluation may reveal more columns than this page was built with.
  if (journal && String(journal.titles) !== TITLES) return location.reload();
  update({ activity });
  if (findings) update({ answer: findings.answer, backdrop: findings.backdrop });
  // Until the server has caught up, its levels and pins are older than those on the page.
  if (journal && !sending) {
    const { steps, current, pins, command } = journal;
    update({ steps, current, pins, command, levels: steps[current] });
  }
}

/** Ask for what is new, again and again. The server answers as soon as there is something. */
export async function listen() {
  let version = -1;
  for (;;) {
    try {
      version = receive(await request(`state?after=${version}`));
      update({ connected: true });
      await new Promise(requestAnimationFrame); // no faster than the page is drawn
    } catch {
      update({ connected: false });
      await new Promise((resume) => setTimeout(resume, RETRY_MILLISECONDS));
    }
  }
}
