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

// A slider that was never touched is no vote.
function sliderQuestion(label, draft, onChange) {
  let isTouched = false;
  const value = element("output", {}, "–");
  const mark = () => {
    isTouched = true;
    value.textContent = input.value;
    node.classList.add("lt-touched");
    input.removeAttribute("aria-valuetext");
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
