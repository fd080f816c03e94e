// The server draws the screen. This sends it lines, each until it is taken, and fetches the result.
"use strict";

const [display, input, offline, reason, unfocused] = ["screen", "line", "offline", "reason", "unfocused"]
  .map((id) => document.getElementById(id));
// Lines that the server has not yet confirmed. They outlive a reload, and its ids stop repeats.
const unsent = JSON.parse(sessionStorage.getItem("unsent") ?? "[]");
let seen = "", selected = "", pressing = false, hurry = false, wake = () => {};

function refreshNow() {
  hurry = true;
  wake();
}

function send(line) {
  unsent.push({ id: crypto.randomUUID(), line });
  sessionStorage.setItem("unsent", JSON.stringify(unsent));
  selected = "";
  refreshNow();
}

async function ask(address, options) {
  const response = await fetch(address, { ...options, signal: AbortSignal.timeout(15000) });
  if (response.status === 503) throw new Error(await response.text(), { cause: "rack" });
  if (response.status >= 500) throw new Error(response.statusText);
  return response;
}

async function exchange() {
  while (unsent.length) {
    const headers = { "Content-Type": "application/json" };
    await ask("/enter", { method: "POST", headers, body: JSON.stringify(unsent[0]) });
    unsent.shift();
    sessionStorage.setItem("unsent", JSON.stringify(unsent));
  }
  const response = await ask("/screen?" + new URLSearchParams({ seen, selected }));
  if (response.status !== 200) return;
  const content = await response.text();
  if (pressing) return; // a button that is replaced while it is held down gets no click
  const steps = () => document.getElementById("steps");
  const before = steps()?.textContent;
  display.innerHTML = content;
  // Two answers in a row may look alike from afar, so each new one fades in.
  if (steps().textContent !== before) steps().animate({ opacity: [0.3, 1] }, 200);
  seen = response.headers.get("X-Revision") + (hurry ? "stale" : "");
}

async function run() {
  for (;;) {
    hurry = false;
    try {
      await exchange();
      offline.hidden = true;
    } catch (error) {
      reason.textContent = error.cause === "rack" ? error.message : "The station does not answer.";
      offline.hidden = false;
    }
    unfocused.hidden = document.hasFocus();
    if (!hurry) await new Promise((resolve) => setTimeout((wake = resolve), 250));
  }
}

// A scanner types wherever the focus is, and ends with Return or Tab.
document.addEventListener("keydown", (event) => {
  const ends = event.key === "Enter" || event.key === "Tab";
  if (ends && input.value.trim()) {
    event.preventDefault();
    send(input.value.slice(0, 2000));
    input.value = "";
  } else if (event.key.length === 1 && event.key !== " " && !event.ctrlKey && !event.metaKey) {
    input.focus();
  }
});

document.addEventListener("pointerdown", () => (pressing = true));
for (const name of ["pointerup", "pointercancel", "blur"]) {
  window.addEventListener(name, () => (pressing = false));
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  input.focus({ preventScroll: true }); // or the Return of an empty scan would press it again
  if (!button || event.detail > 1) return; // a double click undoes one step
  if (button.dataset.select) {
    selected = selected === button.dataset.select ? "" : button.dataset.select;
    seen = "";
    refreshNow();
  } else if ("confirm" in button.dataset) {
    delete button.dataset.confirm;
    button.textContent = "Press again to end the shift";
  } else {
    send(button.dataset.line);
  }
});

run();
