// Step 4: the checks of `doctor`.
const RESULTS = { ok: "✔ OK", warning: "⚠ Warning", failed: "✖ FAILED" };
const CHECK_NAMES = { eeg: "EEG" };

function showFindings(checks) {
  const nameOfCheck = ({ check }) => CHECK_NAMES[check] ?? check[0].toUpperCase() + check.slice(1);
  const failed = checks.filter(({ status }) => status === "failed").map(nameOfCheck);
  byId("checks").tBodies[0].replaceChildren(...checks.map(finding => make(
    "tr", [RESULTS[finding.status], nameOfCheck(finding), finding.detail].map(cell => make("td", cell)), { class: finding.status })));
  setText("rig-verdict", failed.length ? `✖ A run cannot start until these are fixed: ${failed.join(", ")}. Then check again.`
    : "✔ The rig can run this protocol.");
  byId("rig-verdict").className = `box ${failed.length ? "bad" : "good"}`;
  setText("calibration", `Calibration: ${checks.find(({ calibration }) => calibration)?.calibration ?? "not known until the sound devices are found."}`);
  byId("checks").hidden = byId("calibration").hidden = false;
  byId("to-cap").classList.toggle("primary", !failed.length);
}

onEntering.rig = async lasts => {
  byId("checks").hidden = byId("calibration").hidden = true;
  byId("rig-verdict").className = "box";
  setText("rig-verdict", "Checking. The subject's window opens for a moment, and a faint test sound may play…");
  byId("to-cap").disabled = byId("check-again").disabled = true;
  let checks = null;
  try {
    ({ checks } = await post("rig", choice()));
  } finally {
    if (lasts()) {
      checks ? showFindings(checks) : setText("rig-verdict", "The rig was not checked.");
      byId("to-cap").disabled = byId("check-again").disabled = false;
    }
  }
};

byId("check-again").onclick = () => goTo("rig");
