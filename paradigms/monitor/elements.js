// Making elements. Text is never read as HTML.
const SVG = "http://www.w3.org/2000/svg";
const byId = id => document.getElementById(id);

function make(tag, content = [], attributes = {}, space = "http://www.w3.org/1999/xhtml") {
  const element = document.createElementNS(space, tag);
  element.append(...[content].flat());
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

// A screen reader would announce the same words again, and a selection would be lost.
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const lastShown = new Map();

function hasChanged(name, value) {
  const text = JSON.stringify(value), isNew = lastShown.get(name) !== text;
  lastShown.set(name, text);
  return isNew;
}

// An empty canvas that is drawn on in CSS pixels.
function penOf(canvas, height = canvas.clientHeight) {
  const width = canvas.clientWidth, pen = canvas.getContext("2d");
  const size = [width, height].map(side => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "11px system-ui";
  return { pen, width, height };
}
