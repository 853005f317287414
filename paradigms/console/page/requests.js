// Talking to the console, and saying what went wrong.
const KEY = new URLSearchParams(location.search).get("key");
const CONSOLE_GONE = "This page has lost its console. A run goes on without it. Start the console again, and open its new address.";

const address = (route, values = {}) => `${route}?${new URLSearchParams({ ...values, key: KEY })}`;

async function answerOf(request) {
  const reply = await request.catch(() => null);
  if (!reply || reply.status === 403) throw new Error(CONSOLE_GONE);
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

const get = (route, values, signal) => answerOf(fetch(address(route, values), { signal }));
const post = (route, body) => answerOf(fetch(address(route), { method: "POST", body: JSON.stringify(body) }));

function showError(text) {
  setText("error", text);
  byId("error").hidden = !text;
}

// A handler whose failure is shown on the page.
const attempt = action => async (...given) => {
  showError("");
  try {
    await action(...given);
  } catch (error) {
    showError(error.message);
  }
};

function confirmed(text, yes, no) {
  const dialog = byId("question");
  Object.entries({ text, yes, no }).forEach(([part, words]) => setText(`question-${part}`, words));
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise(resolve => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}
