// The connection to the computer. It keeps trying for as long as the page is open.

const SILENT_MS = 4500; // the server answers within 2 s, even with nothing new
const RETRY_MS = 700;
const PAUSE_MS = 60; // between looks, so that changes which come together are drawn together

export const parts = {}; // the last that were heard, which stay while the connection is lost
const link = { state: "connecting" }; // then connected, lost or refused
let seen = { id: "", version: -1, time: 0 };

// Calls `draw` with the names of the parts that have changed.
export async function follow(draw) {
  for (;;) {
    let changed = {};
    try {
      const response = await ask(`state?id=${seen.id}&version=${seen.version}`);
      if (response.ok) {
        const answer = await response.json();
        if (seen.id && answer.id !== seen.id) return location.reload(); // another run, and perhaps another page
        seen = answer;
        Object.assign(parts, (changed = answer.parts));
      }
      link.state = response.ok ? "connected" : response.status === 403 ? "refused" : "lost";
    } catch {
      link.state = "lost";
    }
    try {
      draw(new Set(Object.keys(changed)));
    } catch (error) {
      setTimeout(() => { throw error; }); // for the console; the next state may do better
    }
    await new Promise(done => setTimeout(done, link.state === "connected" ? PAUSE_MS : RETRY_MS));
  }
}

// Gives the reason if it was not taken. It is never sent again, since the first may have arrived.
export async function press(what) {
  const body = JSON.stringify({ ...what, id: seen.id, time: seen.time });
  try {
    const response = await ask("press", { method: "POST", headers: { "Content-Type": "application/json" }, body });
    return await response.text();
  } catch {
    return "The connection was lost, so that may not have been done.";
  }
}

// A tone, a headline and a sentence, if there is no live state to show.
export function interruption() {
  if (parts.ended?.well) return ["good", "Finished", ""];
  if (parts.ended) return ["cut", "Stopped", parts.ended.words || "It was stopped at the computer."];
  return {
    connecting: ["", "Connecting", ""],
    lost: ["cut", "No connection", "Trying again. What you see may be out of date."],
    refused: ["cut", "Old link", "Scan the QR code that the terminal shows now."],
  }[link.state];
}

function ask(path, options = {}) {
  const limit = new AbortController();
  setTimeout(() => limit.abort(), SILENT_MS);
  return fetch(path, { ...options, signal: limit.signal });
}
