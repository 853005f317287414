// Elements and browser storage. Strings only ever become text nodes, never markup.

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat(2).filter(Boolean));
  return node;
}

// A browser may forbid storage. The test then works without it.
function recall(name) {
  try {
    return JSON.parse(localStorage.getItem(`listening-test/${name}`));
  } catch {
    return null;
  }
}

function keep(name, value) {
  try {
    if (value === null) localStorage.removeItem(`listening-test/${name}`);
    else localStorage.setItem(`listening-test/${name}`, JSON.stringify(value));
  } catch {
    // See above.
  }
}

// Writing the same text again would make a screen reader repeat it.
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// A button that is `disabled` would drop the keyboard's focus.
function setUsable(button, isUsable) {
  if (button.getAttribute("aria-disabled") !== String(!isUsable)) button.setAttribute("aria-disabled", !isUsable);
}
