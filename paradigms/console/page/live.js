// Asking the console what is happening, several times a second. A run that is under way takes over the page.
const REFRESH_MS = { cap: 250, run: 200 }, IDLE_REFRESH_MS = 500, PATIENCE_MS = 5000;

function follow(run) {
  if (run && (state.step !== "run" || JSON.stringify(nameOf(run)) !== JSON.stringify(state.reviewed))) {
    const isOurs = state.step === "cap" && state.subject === run.subject;
    if (!isOurs) beginWith({ subject: run.subject, session: run.session, protocolName: run.protocol });
    resetAlarms(isOurs ? poorOnCap ?? [] : []);
    remember({ reviewed: nameOf(run) });
    goTo("run");
  } else if (!run && state.step === "run") {
    const unsent = byId("note").value;
    byId("note").value = "";
    goTo("review").then(() => runFailure = byId("failure").hidden ? null : byId("failure").textContent);
    if (unsent) showError(`The run ended before this note was added, and it is not stored: ${unsent}`);
  }
  if (run?.progress && state.protocolName !== run.protocol) remember({ protocolName: run.protocol });
}

async function refresh() {
  const askedAt = performance.now(), at = state.step in REFRESH_MS ? state.step : "other";
  const live = await get("live", { at, ...tracedChannels() }, AbortSignal.timeout(PATIENCE_MS)).catch(() => null);
  setTimeout(refresh, Math.max(50, askedAt + (REFRESH_MS[at] ?? IDLE_REFRESH_MS) - performance.now()));
  showAlarms(live);
  if (!live) return;
  follow(live.run);
  showFaults(live.faults, askedAt);
  if (live.run) {
    byId("simulated").hidden = !(about.simulate || live.signals?.simulated);
    showRun(live);
  } else if (state.step === "cap" && at === "cap") {
    showCap(live);
  }
}

attempt(async () => {
  about = await get("about");
  setText("study-name", about.study);
  byId("simulated").hidden = !about.simulate;
  const { run } = await get("live");
  run ? follow(run) : goTo(state.step);
  if (run && byId("step-run").hidden) goTo("run");
  refresh();
})();
