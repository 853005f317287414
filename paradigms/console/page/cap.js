// Step 5: fitting the cap, and starting the run.
// The labels of the poor channels, or null while there is no EEG.
let poorOnCap = null;

function showCap({ signals, problem }) {
  const channels = signals?.channels ?? [], poor = channels.filter(({ verdict }) => verdict !== "good");
  showSignals(signals, problem ?? "Looking for the amplifier…");
  if (signals && problem) setText("sound", problem);
  drawHead(channels);
  if (!signals?.spectrum) penOf(byId("spectra"));
  if (hasChanged("spectra", [signals?.spectrum, tracedChannels(), innerWidth]) && signals?.spectrum) {
    drawSpectra(byId("spectra"), signals.spectrum, channels);
  }
  poorOnCap = channels.length ? poor.map(({ label }) => label) : null;
}

onEntering.cap = async () => {
  placeSignals("cap");
  showCap({});
  await post("cap", choice());
};

byId("start").onclick = attempt(async () => {
  const doubt = !poorOnCap ? "No EEG has been seen yet." : poorOnCap.length ? `Not good yet: ${some(poorOnCap, 8)}.` : "";
  if (doubt && !await confirmed(`${doubt} Start the run all the same?`, "Start anyway", "Keep fitting")) return;
  byId("start").disabled = true;
  try {
    await post("start", choice());
  } finally {
    byId("start").disabled = false;
  }
});
