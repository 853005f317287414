// Step 7: the quality report, the response to sound, and what could be repeated.
function showReport() {
  byId("report").src = byId("report-link").href = address("report", { ...state.reviewed, recording: byId("reports").value });
}

function outcomeOf(session) {
  const { n_done, n_planned, bad, reports, error } = session;
  if (error) return `✖ ${error}`;
  if (session.broke_off) return "◐ The last run broke off, and is not in the study yet. Resume adds it, and goes on.";
  if (n_planned === null) return reports.length || n_done ? `${counted(n_done, "trial")}, imported.` : "Nothing was recorded.";
  return `${isUnfinished(session) ? "◐" : "✔"} ${n_done} of ${n_planned} trials are done.`
    + (bad.length ? `\n⚠ Marked bad: trial ${bad.join(", ")}. They can be repeated while the cap is on.` : "");
}

async function showResponse(lasts) {
  setText("response-text", "Averaging…");
  const response = await get("response", state.reviewed);
  if (!lasts()) return;
  if (!response) return setText("response-text", "There is nothing to average: it takes two usable trials in which a sound is played.");
  const { figure, n_trials, n_rejected, n_channels, band_hz } = response;
  Object.assign(byId("response"), { src: figure, hidden: false });
  setText("response-text", `${counted(n_trials, "trial")}${n_rejected ? `, without ${n_rejected} with artefacts` : ""}; ${n_channels} good channels `
    + `against their average, ${band_hz.join(" to ")} Hz. The thick line should rise above the dashed one after the onset. `
    + "That can take dozens of trials.");
}

onEntering.review = async lasts => {
  byId("failure").hidden = byId("response").hidden = byId("report-pane").hidden = true;
  byId("offers").replaceChildren();
  setText("outcome", "Reading the session…");
  setText("response-text", "");
  const session = await get("review", state.reviewed), { failure, reports } = session;
  if (!lasts()) return;
  const offers = offersFor(session, "cap", { class: "primary" }), isWhole = !offers.length && session.n_done > 0;
  if (session.n_planned === null && failure && state.protocol) offers.push(actionButton("Try again", () => goTo("rig"), { class: "primary" }));
  else remember({ protocol: null, mode: "new" });
  byId("offers").replaceChildren(...offers);
  byId("finish").classList.toggle("primary", !offers.length);
  setText("failure", `✖ ${failure}`);
  byId("failure").hidden = !failure;
  setText("outcome", outcomeOf(session));
  byId("outcome").className = `box ${isWhole ? "good" : "warning"}`;
  byId("reports").replaceChildren(...reports.map(name => new Option(name, name, false, true)));
  byId("report-pane").hidden = !reports.length;
  if (reports.length) showReport();
  showResponse(lasts).catch(error => lasts() && setText("response-text", `✖ ${error.message}`));
};

byId("reports").onchange = showReport;
byId("another-protocol").onclick = () => {
  beginWith({ subject: state.reviewed.subject });
  goTo("participant");
};
byId("finish").onclick = () => {
  beginWith({});
  goTo("study");
};
