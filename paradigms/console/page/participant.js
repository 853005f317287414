// Step 2: the participant's code and details.
const detailFields = () => [...byId("participant").querySelectorAll("[name]")];
const plainCode = code => code.trim().toLowerCase().replace(/^sub-/, "").replace(/^0+/, "");
let overview = null, storedDetails = {};

function ownerOfCode() {
  const typed = byId("subject").value.trim();
  const alike = overview.participants.filter(({ subject }) => typed && plainCode(subject) === plainCode(typed));
  return alike.find(({ subject }) => subject === typed) ?? alike[0];
}

function showDetails(details) {
  storedDetails = {};
  for (const field of detailFields()) {
    field.value = details[field.name] && details[field.name] !== "n/a" ? details[field.name] : "";
    storedDetails[field.name] = field.value;
  }
}

function warnOfUsedCode() {
  const owner = ownerOfCode(), isTaken = Boolean(owner) && owner.subject !== state.subject;
  if (byId("returning").checked) showDetails({});
  byId("returning").checked = false;
  byId("taken").hidden = !isTaken;
  if (!isTaken) return;
  const done = overview.sessions.filter(({ subject }) => subject === owner.subject).map(({ protocol }) => protocol);
  setText("taken-text", `⚠ The code ${owner.subject} is in use (${[...new Set(done)].join(", ") || "nothing recorded yet"}). `
    + `For a new person, take ${overview.next_code}.`);
}

onEntering.participant = async () => {
  overview = await get("study");
  for (const [name, levels] of Object.entries(overview.levels)) {
    byId(name).replaceChildren(new Option("not given", ""), ...Object.entries(levels).map(([level, words]) => new Option(words, level)));
  }
  byId("subject").value = state.subject ?? overview.next_code;
  setText("code-hint", `The next free code is ${overview.next_code}.`);
  warnOfUsedCode();
  showDetails(ownerOfCode()?.details ?? {});
};

byId("subject").oninput = warnOfUsedCode;
byId("returning").onchange = event => showDetails(event.target.checked ? ownerOfCode().details : {});
byId("participant").onsubmit = attempt(async event => {
  event.preventDefault();
  const owner = ownerOfCode();
  // What was not touched stays as it is stored, even where a lab typed it into the table in words of its own.
  const details = Object.fromEntries(detailFields()
    .filter(({ name, value }) => value !== (owner ? storedDetails[name] : "")).map(({ name, value }) => [name, value]));
  const is_returning = byId("returning").checked || (Boolean(owner) && owner.subject === state.subject);
  const { subject, session, taken } = await post("participant", { subject: byId("subject").value, details, is_returning });
  if (taken) {
    overview = await get("study");
    warnOfUsedCode();
    byId("returning").focus();
    throw new Error(`Nothing was stored, since the code ${taken} is in use. Take another, or say that this is the same person.`);
  }
  beginWith({ subject, session });
  goTo("protocol");
});
