// Alarms are silent, since the subject would hear them. Most end with their cause, and the others when acknowledged.
const acknowledged = new Set(state.acknowledged);
let runFailure = null;

function acknowledge(names) {
  names.forEach(name => acknowledged.add(name));
  remember({ acknowledged: [...acknowledged] });
}

// For a new run. The operator has accepted the electrodes that are poor at its start.
function resetAlarms(poorLabels) {
  acknowledged.clear();
  runFailure = null;
  acknowledge(poorLabels.map(label => `channel ${label}`));
}

function alarmsToAcknowledge({ run, signals }) {
  const alarms = [], message = run?.messages.findLast(({ level }) => level === "alarm");
  if (message) alarms.push({ names: [`${message.clock} ${message.number}`], text: `${message.clock} ${message.text.replace(/^ALARM: /, "")}` });
  const gone = (run && signals?.channels || []).filter(({ label, verdict }) => verdict !== "good" && !acknowledged.has(`channel ${label}`));
  if (gone.length) {
    alarms.push({ names: gone.map(({ label }) => `channel ${label}`), text: `Check the contact of ${some(gone.map(({ label }) => label), 8)}.` });
  }
  if (runFailure && state.step === "review") alarms.push({ names: [runFailure], text: "The run ended early. The reason is below." });
  return alarms.filter(({ names }) => !acknowledged.has(names[0]));
}

function showAlarms(live) {
  const waiting = live ? alarmsToAcknowledge(live) : [];
  const lines = [...live?.alarms ?? [CONSOLE_GONE], ...waiting.map(({ text }) => text)];
  setText("alarm-text", lines.map(line => `⚠ ALARM: ${line}`).join("\n"));
  byId("alarm").hidden = !lines.length;
  byId("acknowledge").hidden = !waiting.length;
  byId("acknowledge").onclick = () => acknowledge(waiting.flatMap(({ names }) => names));
  document.body.classList.toggle("alarmed", lines.length > 0);
  if (hasChanged("title", lines.length > 0)) document.title = `${lines.length ? "⚠ ALARM · " : ""}eegspeech console`;
}
