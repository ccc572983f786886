// Building the page. Text only ever enters it as text nodes and attributes, never as markup.

export const byId = (id) => document.getElementById(id);

/** What the Python side put into the page. */
export const content = JSON.parse(byId("content").textContent);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (label, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, label);

const SHORT_NAME = 18; // letters

/** A name that loses its middle if it does not fit, since long names often differ at their ends. */
export function nameLabel(name) {
  const tail = name.length > SHORT_NAME && (/\s.{1,9}$/su.exec(name) ?? /.{9}$/su.exec(name));
  const parts = tail ? [name.slice(0, tail.index), tail[0]] : [name];
  return html(
    "span",
    { class: "name", title: name },
    ...parts.map((part) => html("span", {}, part)),
  );
}

/** Screen readers announce every write, so the same text is not written again. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const percent = (share) => `${(100 * share).toFixed(3)}%`;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const themeColour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Where a pointer is, as shares of a node's width and height from its top left corner. */
export function pointerShares(event, node) {
  const box = node.getBoundingClientRect();
  return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
}

const DRAG_PIXELS = 4;

/** Follow the pointer that `down` pressed. `end` gets its last event, and whether it dragged. */
export function followDrag(down, move, end) {
  const node = down.currentTarget;
  const over = new AbortController();
  const listen = (type, listener) => node.addEventListener(type, listener, { signal: over.signal });
  let dragged = false;
  node.setPointerCapture(down.pointerId);
  listen("pointermove", (event) => {
    const distance = Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY);
    dragged ||= distance >= DRAG_PIXELS;
    if (dragged) move(event);
  });
  for (const type of ["pointerup", "pointercancel"]) {
    listen(type, (event) => {
      over.abort();
      end(event, dragged);
    });
  }
}
