// Step 6: what the run is doing.
function stateInWords({ stage, progress }) {
  if (stage === "starting") return ["Checking the rig and opening the subject's window…", ""];
  if (!progress) return ["Adding the recording to the study. Leave the cap on.", ""];
  if (progress.is_paused) return [progress.stalled.length ? "Paused until the samples are back." : "Paused. Press Resume to go on.", "warning"];
  if (progress.is_typing) return ["A note is being typed in the subject's window. Enter stores it there.", "warning"];
  if (progress.view.kind === "message" && progress.awaited_keys.includes("SPACE")) return ["Waiting for the subject's space bar.", "warning"];
  return ["● Recording", "good"];
}

function showProgress({ stage, progress }) {
  byId("subject-screen").hidden = byId("progress").hidden = !progress;
  if (!progress) {
    setText("trial", stage === "starting" ? "Starting" : "Saving");
    for (const id of ["time-left", "prompt"]) setText(id, "");
    return;
  }
  const { trial, block, text, n_done, n_planned, left_s, view } = progress;
  setText("trial", trial ? `Trial ${trial} of ${n_planned}` : "The last trial is done");
  Object.assign(byId("progress"), { max: n_planned, value: n_done });
  setText("time-left", trial ? `${block ? `Block ${block}` : "Practice"}. Up to ${minutesAndSeconds(left_s)} left.` : "");
  setText("prompt", text ? `Prompt: ${text}` : "");
  if (hasChanged("view", [visit, view])) showSubjectsScreen(view);
}

async function showSubjectsScreen(view) {
  const image = byId("subject-screen"), reply = await fetch(address("screen.png")).catch(() => null);
  if (!reply?.ok) return;
  const earlier = image.src;
  Object.assign(image, { src: URL.createObjectURL(await reply.blob()), alt: describeView(view) });
  URL.revokeObjectURL(earlier);
}

function showSpoken(spoken) {
  byId("spoken-heading").hidden = !spoken.length;
  byId("spoken").replaceChildren();
  for (const { trial, text, status, low, high, peak_dbfs } of spoken.toReversed()) {
    const level = peak_dbfs <= -100 ? "silent" : `peak ${peak_dbfs.toFixed(0)} dB`;
    const canvas = make("canvas", [], { role: "img", "aria-label": `Waveform of trial ${trial}` });
    const verdict = status && status !== "ok" ? ` (${status})` : "";
    byId("spoken").append(make("figure", [make("figcaption", `${trial}${verdict}, ${level}: ${text}`), canvas]));
    // A quiet room must not be blown up to look like a voice.
    const { pen, width, height } = penOf(canvas), scale = height / 2 / Math.max(.05, 10 ** (peak_dbfs / 20));
    pen.fillStyle = "#1f6fb2";
    high.forEach((highest, point) => pen.fillRect(
      point * width / high.length, height / 2 - highest * scale - .5, width / high.length + .5, (highest - low[point]) * scale + 1));
  }
}

function showRun({ run, signals, problem }) {
  const [words, tone] = stateInWords(run), channels = signals?.channels ?? [];
  setText("run-state", words);
  byId("run-state").className = `box ${tone}`;
  showProgress(run);
  showControls(run);
  showSignals(signals, problem ?? "", run.markers);
  const poor = channels.filter(({ verdict }) => verdict !== "good").map(({ label, verdict }) => `${label} ${verdict}`);
  setText("run-channels", poor.length ? `⚠ ${counted(poor.length, "poor channel")}: ${some(poor, 5)}`
    : channels.length ? `✔ All ${channels.length} channels are good` : "");
  byId("run-channels").className = poor.length ? "box warning" : "";
  if (hasChanged("spoken", run.spoken.map(({ onset, status }) => [onset, status]))) showSpoken(run.spoken);
  if (hasChanged("messages", run.messages)) {
    byId("messages").replaceChildren(...run.messages.toReversed().map(
      ({ clock, level, text }) => make("li", `${clock} ${level === "info" ? "" : "⚠ "}${text}`, { class: level })));
  }
}

onEntering.run = async () => placeSignals("run");
