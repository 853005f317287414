// The controls for one question. Each has a `node`, and a `reply()` that is null until it is answered.

function choiceQuestion(question, name, onChange) {
  const inputs = question.options.map(() => element("input", { type: "radio", name, onchange: onChange }));
  const options = question.options.map(({ number, label }, index) =>
    element(
      "label",
      { class: "lt-option" },
      inputs[index],
      element("span", { class: "lt-number" }, String(number)),
      label !== String(number) && element("span", { class: "lt-label", dir: "auto" }, label),
    ),
  );
  const isShort = !question.is_scale && question.options.every(({ label }) => label.length <= 14);
  const columns = isShort ? (options.length === 3 ? "lt-three" : "lt-two") : "";
  const list = element("div", { class: `lt-options ${columns}` }, options);
  return {
    node: element("fieldset", {}, element("legend", {}, question.prompt), list),
    reply() {
      const index = inputs.findIndex((input) => input.checked);
      return index < 0 ? null : index;
    },
    pressDigit(digit) {
      const input = inputs[question.options.findIndex(({ number }) => number % 10 === digit)];
      input?.click();
      return Boolean(input);
    },
  };
}

function tickBox(text, onChange) {
  const input = element("input", { type: "checkbox", onchange: onChange });
  return [input, element("label", { class: "lt-tick" }, input, element("span", {}, text))];
}

function agreeQuestion(question, onChange) {
  const [input, label] = tickBox(question.prompt, onChange);
  return { node: element("fieldset", {}, label), reply: () => (input.checked ? 0 : null) };
}

function textQuestion(question, words, onChange) {
  const input = element("input", {
    type: "text",
    class: "lt-typed",
    dir: "auto",
    "aria-label": question.prompt,
    maxlength: question.max_length,
    // A keyboard's corrections would fix what the rater misheard.
    autocomplete: "off",
    autocorrect: "off",
    autocapitalize: "off",
    spellcheck: "false",
    oninput() {
      nothing.checked = false;
      onChange();
    },
  });
  const [nothing, label] = tickBox(words.transcription_nothing, onChange);
  return {
    node: element("fieldset", {}, element("legend", {}, question.prompt), input, label),
    reply: () => (nothing.checked ? "" : input.value.trim() || null),
    focus: () => input.focus(),
  };
}

function field(question, input) {
  input.setAttribute("aria-label", question.prompt);
  return element("fieldset", {}, element("legend", { dir: "auto" }, question.prompt), input);
}

function numberQuestion(question, onChange) {
  const input = element("input", { class: "lt-typed lt-short", inputmode: "numeric", maxlength: 3, oninput: onChange });
  function reply() {
    // A Chinese keyboard may type full-width digits.
    const digits = input.value.normalize("NFKC").trim();
    return /^\d+$/.test(digits) && Number(digits) <= question.max ? Number(digits) : null;
  }
  return { node: field(question, input), reply };
}

function noteQuestion(question) {
  const input = element("textarea", { class: "lt-typed", dir: "auto", rows: 3, maxlength: question.max_length });
  return { node: field(question, input), reply: () => input.value };
}

function menuQuestion(question, onChange) {
  const options = question.options.map(({ label }) => element("option", {}, label));
  const menu = element("select", { class: "lt-typed", onchange: onChange }, element("option"), options);
  return { node: field(question, menu), reply: () => (menu.selectedIndex > 0 ? menu.selectedIndex - 1 : null) };
}

// A slider that was never touched is no vote.
function sliderQuestion(label, bands, draft, onChange) {
  let isTouched = false;
  const value = element("output", { "aria-hidden": true }, "–");
  const mark = () => {
    isTouched = true;
    value.textContent = input.value;
    node.classList.add("lt-touched");
    const band = bands[Math.max(Math.ceil(input.value / 20) - 1, 0)];
    input.setAttribute("aria-valuetext", `${input.value}, ${band}`);
  };
  const touch = () => {
    if (node.disabled) return;
    mark();
    onChange();
  };
  const input = element("input", {
    type: "range",
    min: 0,
    max: 100,
    value: draft ?? 50,
    "aria-label": label,
    "aria-valuetext": "–",
    oninput: touch,
    onclick: touch,
  });
  const node = element("fieldset", { class: "lt-slider" }, input, value);
  if (draft !== null) mark();
  return { node, reply: () => (isTouched ? Number(input.value) : null), focus: () => input.focus() };
}
