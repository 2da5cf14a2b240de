// Moving about the network by mouse, by touch and by keyboard.
function setView(zoom, x, y) {
  const within = (value) => Math.min(Math.max(value, 1 / zoom - 1 - (zoom > 1) / zoom), 1 - 1 / zoom + (zoom > 1) / zoom);
  Object.assign(view, { zoom, x: within(x), y: within(y) });
  // With the whole network in view there is nothing to pan, so a swipe scrolls the page.
  map.style.touchAction = zoom > 1 ? "none" : "pan-y";
  redraw();
}

function zoomBy(factor, px = view.width / 2, py = view.height / 2) {
  const zoom = Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM), [sx, sy] = scales(), shift = 1 - view.zoom / zoom;
  setView(zoom, view.x + ((px - view.width / 2) / sx) * shift, view.y + ((py - view.height / 2) / sy) * shift);
}

function panBy(dx, dy) {
  const [sx, sy] = scales();
  setView(view.zoom, view.x - dx / sx, view.y - dy / sy);
}

function bringIntoView(node) {
  if (!isOnScreen(node, -12)) setView(view.zoom, node.x, node.y);
}

// As close as shows nine in ten of them, so that a stray member does not keep the view wide.
function frameAll(found) {
  const shown = [...found].filter((node) => scene.has.has(node));
  if (!shown.length) return;
  const ranges = ["x", "y"].map((axis) => {
    const values = shown.map((node) => node[axis]).sort((a, b) => a - b), cut = Math.floor(values.length / 20);
    return [values[cut], values.at(-1 - cut)];
  });
  const zoom = Math.min(Math.max(1.6 / Math.max(...ranges.map(([low, high]) => high - low)), 1), 4);
  setView(zoom, ...ranges.map(([low, high]) => (low + high) / 2));
}

function cheapest(candidates, cost, limit = Infinity) {
  let best = null;
  for (const node of candidates) if (cost(node) < limit) [best, limit] = [node, cost(node)];
  return best;
}

function placeOf(event) {
  const box = map.getBoundingClientRect();
  return [event.clientX - box.left - map.clientLeft, event.clientY - box.top - map.clientTop];
}

function nodeAt(event) {
  const [x, y] = placeOf(event);
  const gap = (node) => Math.hypot(node.px - x, node.py - y);
  const near = scene.nodes.filter((node) => gap(node) < node.radius + (event.pointerType === "touch" ? 16 : 5));
  return cheapest(near, gap);
}

function point(node) {
  if (node === state.pointed) return;
  state.pointed = node;
  map.style.cursor = node ? "pointer" : "";
  drawTop();
}

const pointers = new Map();
let travelled = 0, lastScroll = -Infinity;

map.addEventListener("pointerdown", (event) => {
  if (event.target.closest("button") || event.button) return;
  travelled = pointers.size ? Infinity : 0;
  pointers.set(event.pointerId, placeOf(event));
  map.setPointerCapture(event.pointerId);
});
map.addEventListener("pointermove", (event) => {
  if (!pointers.has(event.pointerId)) return point(event.target.closest("button") ? null : nodeAt(event));
  const [x, y] = placeOf(event), [oldX, oldY] = pointers.get(event.pointerId);
  const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
  pointers.set(event.pointerId, [x, y]);
  travelled += Math.hypot(x - oldX, y - oldY);
  panBy((x - oldX) / pointers.size, (y - oldY) / pointers.size);
  if (other) {
    const spread = (a, b) => Math.hypot(a - other[0], b - other[1]) || 1;
    zoomBy(spread(x, y) / spread(oldX, oldY), (x + other[0]) / 2, (y + other[1]) / 2);
  }
});
map.addEventListener("pointerup", (event) => {
  if (!pointers.delete(event.pointerId) || travelled > 8) return;
  state.pointed = nodeAt(event);
  pick(state.pointed);
});
map.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
map.addEventListener("pointerleave", (event) => event.pointerType === "touch" || point(null));
map.addEventListener("blur", () => point(null));

// The wheel is left to the page while that is scrolling past, and when there is no further out.
window.addEventListener("scroll", (event) => { lastScroll = event.timeStamp; });
map.addEventListener("wheel", (event) => {
  if (!event.ctrlKey && (event.timeStamp - lastScroll < 250 || (view.zoom === 1 && event.deltaY >= 0))) return;
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
  zoomBy(Math.exp(-Math.min(Math.max(pixels, -200), 200) / 400), ...placeOf(event));
}, { passive: false });

// To the nearest node that way, preferring one straight ahead.
function step(dx, dy) {
  const from = scene.has.has(state.pointed) ? state.pointed : selected();
  const cost = (node) => {
    const x = node.px - from.px, y = node.py - from.py, ahead = x * dx + y * dy;
    return ahead > 0 ? ahead + 2 * Math.abs(x * dy - y * dx) : Infinity;
  };
  const next = from ? cheapest(scene.nodes, cost) ?? from : scene.nodes.find((node) => isOnScreen(node)) ?? scene.nodes[0];
  bringIntoView(next);
  point(next);
}

const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const zoomAtFocus = (factor) => {
  const node = scene.has.has(state.pointed) ? state.pointed : selected();
  zoomBy(factor, node?.px, node?.py);
};
const KEYS = {
  "+": () => zoomAtFocus(1.5),
  "=": () => zoomAtFocus(1.5),
  "-": () => zoomAtFocus(1 / 1.5),
  0: () => setView(1, 0, 0),
  Enter: () => pick(state.pointed),
  " ": () => pick(state.pointed),
  Escape: () => pick(null),
};
map.addEventListener("keydown", (event) => {
  const arrow = ARROWS[event.key];
  if (event.target !== map || event.ctrlKey || event.metaKey || event.altKey || !(arrow || KEYS[event.key])) return;
  event.preventDefault();
  if (!arrow) KEYS[event.key]();
  else if (event.shiftKey) panBy(-60 * arrow[0], -60 * arrow[1]);
  else step(...arrow);
});
byId("zoom-in").addEventListener("click", KEYS["+"]);
byId("zoom-out").addEventListener("click", KEYS["-"]);
byId("zoom-all").addEventListener("click", KEYS[0]);
