// Step 3: the protocol, its length, and what the subject will see and hear.
let previewNumber = 0;

function describeView({ kind, text }) {
  return text || { nothing: "An empty screen" }[kind] || `A ${kind}`;
}

function showPreview({ name, n_trials, n_practice, n_blocks, duration_s, screens, sounds }) {
  const practice = n_practice ? `, after ${n_practice} for practice` : "";
  setText("length", `${name}: ${counted(n_trials, "trial")} in ${counted(n_blocks, "block")}${practice}. `
    + `Up to ${minutesAndSeconds(duration_s)}, not counting waits for a key.`);
  byId("screens").replaceChildren(...screens.map(({ caption, view }, screen) => make("figure", [
    make("img", [], { src: address("preview.png", { ...choice(), screen }), alt: describeView(view) }),
    make("figcaption", caption)])));
  byId("sounds").replaceChildren(...sounds.map(({ sound, text }) => make("figure", [
    make("audio", [], { src: address("preview.wav", { ...choice(), sound }), controls: "", "aria-label": text }),
    make("figcaption", text, { dir: "auto" })])),
    make("p", sounds.length ? "These play in the browser, and not at the calibrated level." : "Nothing is played.",
         { class: "muted", style: "width: 100%" }));
  byId("preview").hidden = false;
}

async function preview() {
  const own = ++previewNumber, isWanted = () => own === previewNumber && state.step === "protocol";
  byId("preview").hidden = true;
  byId("sounds").replaceChildren();
  remember({ protocolName: null });
  setText("length", state.protocol ? "Preparing the preview…" : "Choose a protocol.");
  if (!state.protocol) return;
  try {
    const shown = await get("preview", choice());
    if (!isWanted()) return;
    remember({ protocolName: shown.name });
    showPreview(shown);
  } catch (error) {
    if (!isWanted()) return;
    setText("length", "");
    throw error;
  }
}

function protocolOption({ source, phases, error }) {
  const radio = make("input", [], { type: "radio", name: "protocol", value: source });
  radio.checked = source === state.protocol;
  radio.onchange = attempt(() => {
    remember({ protocol: source });
    return preview();
  });
  return make("label", [radio, ` ${source}`, make("small", error ? "✖ cannot be used; choose it to see why" : phases.join(", "), { class: "muted" })]);
}

onEntering.protocol = async lasts => {
  const isNew = state.mode === "new";
  byId("protocols").hidden = !isNew;
  byId("resuming").hidden = isNew;
  setText("resuming", `Session ${state.session} goes on with the plan that it began with. These trials are left.`);
  byId("session").value = state.session;
  if (isNew) byId("protocol-list").replaceChildren(...(await get("protocols")).map(protocolOption));
  if (lasts()) await preview();
};

byId("session").onchange = attempt(event => {
  remember({ session: event.target.value.trim() });
  return preview();
});
byId("protocol-back").onclick = () => goTo(state.mode === "new" ? "participant" : "study");
