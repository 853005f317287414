const AT_ONCE = 50;
const byId = id => document.getElementById(id);
const address = (path, values) => `${path}?${new URLSearchParams({ key: "{{key}}", ...values })}`;
let study, trials, waiting;

async function ask(path, body) {
  const reply = await fetch(address(path), body && { method: "POST", body: JSON.stringify(body) })
    .catch(() => { throw new Error("The command has ended. Start it again, and open its new address."); });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

function showProgress() {
  const doubtful = trials.filter(trial => trial.doubt), done = doubtful.filter(trial => trial.reviewed);
  byId("progress").textContent = `${study}: ${doubtful.length} of ${trials.length} spoken trials are in doubt, `
    + `and ${done.length} of those ${done.length === 1 ? "is" : "are"} reviewed.`;
}

function formOf(trial) {
  const form = byId("trial").content.firstElementChild.cloneNode(true), part = selector => form.querySelector(selector);
  const showState = () => {
    part("input").value = trial.said;
    form.classList.toggle("settled", trial.reviewed || !trial.doubt);
    part(".state").textContent = `${trial.reviewed ? "✓ Reviewed." : trial.doubt ?? ""} `
      + `It counts as ${trial.matches ? "a match" : "a mismatch"}.`;
  };
  const store = async said => {
    try {
      Object.assign(trial, await ask("said", { trial: trial.id, said }));
      showState();
      showProgress();
      (form.nextElementSibling?.querySelector("audio") ?? byId("more")).focus();
    } catch (error) {
      part(".state").textContent = `Not stored. ${error.message}`;
    }
  };
  part("h2").textContent = `Trial ${trial.trial} of ${trial.recording}`;
  form.setAttribute("aria-label", part("h2").textContent);
  part(".prompt").textContent = trial.text ?? "(none)";
  part("audio").src = address("sound", { trial: trial.id });
  part(".as-prompt").hidden = !trial.text;
  part(".as-prompt").onclick = () => store(trial.text);
  form.onsubmit = event => { event.preventDefault(); store(part("input").value); };
  showState();
  return form;
}

// A browser allows only so many players on a page.
function showMore() {
  byId("trials").append(...waiting.splice(0, AT_ONCE).map(formOf));
  byId("more").hidden = !waiting.length;
}

function showList() {
  waiting = trials.filter(trial => trial.doubt || trial.reviewed || byId("all").checked);
  waiting.sort((a, b) => a.reviewed - b.reviewed);
  byId("trials").replaceChildren();
  showMore();
}

ask("trials").then(found => {
  ({ study, trials } = found);
  byId("simulated").hidden = !trials.some(trial => trial.simulated);
  byId("all").onchange = showList;
  byId("more").onclick = showMore;
  showProgress();
  showList();
}, error => { byId("progress").textContent = error.message; });
