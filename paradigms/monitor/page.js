// The monitor: all channels at once, four times a second.
function raiseAlarm(text) {
  setText("alarm", text);
  byId("alarm").hidden = !text;
}

async function refresh() {
  try {
    const signals = await (await fetch("signals.json")).json(), { channels } = signals;
    setText("stream", signals.stream);
    byId("simulated").hidden = !signals.simulated;
    raiseAlarm(signals.stalled ? "The amplifier is sending no samples. What you see is old." : "");
    showMicrophone(signals.microphone);
    drawHead(channels);
    const row = Math.min(60, Math.max(12, (innerHeight - 120) / (channels.length + 2)));
    drawTraces(byId("traces"), channels, {
      windowS: signals.window_s, microvoltsPerRow: byId("scale").value, wantedHeight: row * (channels.length + 1) + 14,
    });
  } catch {
    raiseAlarm("The monitor has stopped. Start it again with: eegspeech monitor");
  }
  setTimeout(refresh, 250);
}

refresh();
