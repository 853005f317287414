// Step 1: who has done which protocol, and what can be resumed.
const isUnfinished = session => session.n_planned !== null && session.n_done < session.n_planned;
const nameOf = ({ subject, session, task }) => ({ subject, session, task });

function stateOf(session) {
  if (session.error) return `✖ ${session.error}`;
  const words = [session.broke_off ? "◐ Broke off; resuming adds what was recorded" : isUnfinished(session) ? "◐ Unfinished" : "✔ Done"];
  if (session.bad.length) words.push(`${session.bad.length} marked bad`);
  if (session.simulated && !about.simulate) words.push("simulated");
  return words.join(", ");
}

// Buttons that lead to another run of a session. It begins at `step`.
function offersFor(session, step, attributes = {}) {
  const { subject, task, protocol, bad } = session, left = session.n_planned - session.n_done;
  const offer = (label, mode) => actionButton(label, () => {
    beginWith({ subject, session: session.session, protocol: task, protocolName: protocol, mode, reviewed: nameOf(session) });
    goTo(step);
  }, attributes);
  const rest = isUnfinished(session) ? ", and resume" : "";
  return [
    ...isUnfinished(session) ? [offer(session.broke_off ? "Resume" : `Resume: ${counted(left, "trial")} left`, "resume")] : [],
    ...bad.length ? [offer(`Repeat ${counted(bad.length, "bad trial")}${rest}`, "repeat-bad")] : [],
  ];
}

function participantRows({ subject }, sessions) {
  const again = actionButton("New protocol", () => {
    beginWith({ subject });
    goTo("participant");
  }, { "aria-label": `New protocol for participant ${subject}` });
  if (!sessions.length) {
    return [make("tr", [make("th", subject, { scope: "row" }), make("td", "Nothing recorded", { colspan: 5 }), make("td", again)])];
  }
  return sessions.map((session, index) => {
    const review = actionButton("Review", () => {
      beginWith({ subject, session: session.session, protocolName: session.protocol, reviewed: nameOf(session) });
      goTo("review");
    });
    const trials = session.n_planned === null ? `${session.n_done}` : `${session.n_done} of ${session.n_planned}`;
    const cells = [session.protocol, session.session, session.date ?? "", trials, stateOf(session),
                   [...offersFor(session, "protocol"), review, ...index ? [] : [again]]];
    return make("tr", [make("th", subject, { scope: "row" }), ...cells.map(cell => make("td", cell))]);
  });
}

onEntering.study = async () => {
  const { participants, sessions } = await get("study");
  byId("empty-study").hidden = participants.length > 0;
  byId("sessions").hidden = !participants.length;
  byId("sessions").tBodies[0].replaceChildren(...participants.flatMap(
    participant => participantRows(participant, sessions.filter(session => session.subject === participant.subject))));
};

byId("new-participant").onclick = () => {
  beginWith({});
  goTo("participant");
};
