// The operator's buttons and keys during a run.
const SUBJECTS_KEYS = { " ": "SPACE", ArrowLeft: "LEFT", ArrowRight: "RIGHT" };
const SHORTCUTS = { p: "pause", r: "repeat", b: "bad", escape: "stop" };
let shownProgress = null;

const command = (action, more = {}) => post("command", { action, ...more });

function showControls({ stage, progress }) {
  shownProgress = progress;
  const judged = progress?.judged;
  setText("pause-label", progress?.is_paused ? "Resume" : "Pause");
  setText("repeat-label", judged ? `Repeat trial ${judged}` : "Repeat");
  setText("bad-label", judged ? `Mark ${judged} bad` : "Mark bad");
  byId("pause").classList.toggle("primary", Boolean(progress?.is_paused));
  const isUsable = {
    pause: progress && !(progress.is_paused && progress.stalled.length), repeat: judged, bad: judged,
    "go-on": progress?.awaited_keys.includes("SPACE"), "store-note": progress, stop: stage !== "saving",
  };
  // A button that is `disabled` would lose the keyboard's focus.
  for (const [id, usable] of Object.entries(isUsable)) byId(id).setAttribute("aria-disabled", !usable);
}

function control(id, action) {
  byId(id).onclick = attempt(event => {
    // After a click the subject's space bar comes to this page, and must not press the button again.
    if (event.detail) byId("trial").focus();
    return byId(id).getAttribute("aria-disabled") === "true" ? null : action();
  });
}

control("pause", () => command(shownProgress.is_paused ? "resume" : "pause"));
control("repeat", () => command("repeat", { trial: shownProgress.judged }));
control("bad", () => command("bad", { trial: shownProgress.judged }));
control("go-on", () => command("space"));
control("stop", async () => {
  if (await confirmed("Stop the run? All that was recorded is kept, and the session can be resumed.", "Stop the run", "Keep going")) {
    await command("stop");
  }
});

byId("note-form").onsubmit = attempt(async event => {
  event.preventDefault();
  const note = byId("note"), text = note.value;
  if (note.readOnly) return;
  note.readOnly = true;
  try {
    await command("note", { text });
    note.value = "";
    byId("trial").focus();
  } finally {
    note.readOnly = false;
  }
});

document.addEventListener("keydown", event => {
  if (state.step !== "run" || byId("question").open || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.toLowerCase(), subjects = SUBJECTS_KEYS[event.key];
  let action = null;
  if (event.target === byId("note")) action = key === "escape" && (() => byId("trial").focus());
  else if (shownProgress?.awaited_keys.includes(subjects)) action = attempt(() => command(subjects.toLowerCase()));
  else if (key === "n") action = () => byId("note").focus();
  else if (Object.hasOwn(SHORTCUTS, key)) action = () => byId(SHORTCUTS[key]).click();
  if (!action) return;
  event.preventDefault();
  if (!event.repeat) action();
});
