// The way through the page. What was chosen survives a reload.
const STEP_NAMES = { study: "Study", participant: "Participant", protocol: "Protocol", rig: "Rig", cap: "Cap", run: "Run", review: "Review" };
// Each step's script adds what happens on entering it. It is given a test of whether its visit still lasts.
const onEntering = {};
const state = JSON.parse(sessionStorage.getItem(KEY)) ?? { step: "study" };
let about = { simulate: false }, visit = 0;

const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const some = (items, most) => items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
const choice = () => ({ subject: state.subject, session: state.session, protocol: state.protocol, mode: state.mode });

function minutesAndSeconds(seconds) {
  const whole = Math.round(seconds);
  return whole < 60 ? `${whole} s` : `${Math.floor(whole / 60)} min ${whole % 60} s`;
}

function remember(changes) {
  sessionStorage.setItem(KEY, JSON.stringify(Object.assign(state, changes)));
  const { subject, protocolName, session } = state, isReady = Boolean(protocolName && state.protocol);
  setText("chosen", subject && state.step !== "study"
    ? [`Participant ${subject}`, ...protocolName ? [protocolName, `session ${session}`] : []].join(" · ") : "");
  const isOpen = { study: true, participant: true, protocol: subject, rig: isReady, cap: isReady, review: state.reviewed };
  for (const button of byId("steps").querySelectorAll("button")) {
    const step = button.dataset.goes;
    button.disabled = step !== state.step && (state.step === "run" || !isOpen[step]);
    step === state.step ? button.setAttribute("aria-current", "step") : button.removeAttribute("aria-current");
  }
  byId("to-rig").disabled = !isReady;
}

function beginWith(chosen) {
  remember({ subject: null, session: "01", protocol: null, protocolName: null, mode: "new", reviewed: null, ...chosen });
}

const goTo = attempt(async step => {
  const own = ++visit;
  byId("sounds").replaceChildren();  // The preview's players are the page's only sound, and stop when they are removed.
  byId("question").close();
  remember({ step });
  for (const name of Object.keys(STEP_NAMES)) byId(`step-${name}`).hidden = name !== step;
  for (const actions of document.querySelectorAll(".actions")) actions.hidden = actions.dataset.step !== step;
  byId("practice").hidden = !about.simulate || !["rig", "cap", "run"].includes(step);
  byId(`step-${step}`).querySelector("h2").focus();
  await onEntering[step](() => own === visit).catch(error => {
    if (own === visit) throw error;
  });
});

function actionButton(label, action, attributes = {}) {
  const button = make("button", label, attributes);
  button.onclick = attempt(action);
  return button;
}

byId("steps").append(...Object.entries(STEP_NAMES).map(
  ([step, name], index) => make("li", make("button", `${index + 1} ${name}`, { "data-goes": step }))));
for (const button of document.querySelectorAll("[data-goes]")) button.onclick = () => goTo(button.dataset.goes);
