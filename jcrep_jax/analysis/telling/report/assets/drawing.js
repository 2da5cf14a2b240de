// Three canvases, so that pointing at a node redraws neither the ties nor the other nodes.
const map = byId("map");
const [tieLayer, nodeLayer, topLayer] = [...map.querySelectorAll("canvas")].map((canvas) => canvas.getContext("2d"));
const INK = { mutual: "#222222", oneWay: "#8c8c8c", sent: "#d55e00", received: "#0072b2", missing: "#009e73", formed: "#7b3294", dropped: "#d7191c", unknown: "#d0d0d0", other: "#777777" };
const RAMP = ["#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"];
const TIES_A_FRAME = 1200, MOST_TIES = 12000, MOST_NAMES = 120, MOST_ZOOM = 60;
const view = { width: 0, height: 0, zoom: 1, x: 0, y: 0 }; // x and y are the place at the centre
let scene = { nodes: [], ties: [], dropped: [], titles: [] };
let legend = { keys: [] };
let frame = 0, pending = [], tieOpacity = 1;

// Each group gets a cell of a grid, which runs from −1 to 1 both ways.
function arrange() {
  const groups = state.group ? [state.group] : data.groups;
  const across = Math.ceil(Math.sqrt(groups.length)), down = Math.ceil(groups.length / across);
  const fill = groups.length > 1 ? 0.76 : 1;
  scene = { nodes: [], ties: [], dropped: [], titles: [] };
  groups.forEach((group, number) => {
    const x = (2 * (number % across) + 1) / across - 1, y = (2 * Math.floor(number / across) + 1) / down - 1;
    if (groups.length > 1) scene.titles.push({ name: group.name, x, y: y - 0.93 / down, width: 2 / across });
    for (const node of group.nodes.slice(0, group.drawn)) {
      const [right, up] = data.layouts[state.layout][node.id];
      node.x = x + (fill * right) / 1000 / across;
      node.y = y - (fill * up) / 1000 / down;
      scene.nodes.push(node);
      for (const other of node.to) {
        const mutual = other.to.has(node);
        if (!mutual || node.id < other.id) scene.ties.push([node, other, mutual]);
      }
      for (const other of node.dropped) scene.dropped.push([node, other]);
    }
  });
  scene.nodes.sort(byTies);
  scene.has = new Set(scene.nodes);
  // In a scrambled order, the ties drawn first are a fair sample of them all.
  const scrambled = ([a, b]) => Math.imul(a.id * 5003 + b.id, 2654435761) >>> 0;
  scene.ties.sort((a, b) => scrambled(a) - scrambled(b));
}

function rampColour(share) {
  const at = Math.min(Math.max(share, 0), 0.9999) * (RAMP.length - 1), step = Math.floor(at);
  const channel = (colour, i) => parseInt(colour.slice(i, i + 2), 16);
  return `rgb(${[1, 3, 5].map((i) => Math.round(channel(RAMP[step], i) * (step + 1 - at) + channel(RAMP[step + 1], i) * (at - step)))})`;
}

// The share that a node's slices leave, unless that is only rounding.
function restOf(node) {
  const rest = 1 - node.slices.reduce((sum, [, share]) => sum + share, 0);
  return rest > 0.025 ? rest : 0;
}

// Gives each node its slices, as [colour, share], and returns what the legend needs.
function paint() {
  const attribute = state.attribute;
  if (!attribute) {
    for (const node of nodes) node.slices = data.shares[node.id].map(([c, percent]) => [data.colours[c], percent / 100]);
    const keys = data.colours.map((colour, c) => [colour, data.colours.length > 6 ? `${c}` : `Community ${c}`, `community ${c}`]);
    if (nodes.some((node) => node.slices.length && restOf(node))) keys.push([INK.unknown, "Smaller shares"]);
    return { keys: data.colours.length > 1 ? keys : [] };
  }
  const known = attribute.values.filter((value) => value !== null);
  const key = (colour, text) => [colour, text, `${attribute.name} = ${text}`];
  const found = { keys: [] };
  let colourOf;
  if (attribute.levels) {
    const tally = attribute.levels.map(() => 0);
    for (const value of known) tally[value]++;
    const commonest = [...tally.keys()].sort((a, b) => tally[b] - tally[a]).slice(0, data.palette.length).sort((a, b) => a - b);
    colourOf = (value) => data.palette[commonest.indexOf(value)] ?? INK.other;
    found.keys = commonest.map((value) => key(colourOf(value), attribute.levels[value]));
    if (commonest.length < tally.length) found.keys.push([INK.other, `${count(tally.length - commonest.length)} more`]);
  } else {
    // The scale leaves out the extremes, so that one outlier does not make all the rest alike.
    known.sort((a, b) => a - b);
    const cut = Math.floor(known.length / 50), low = known[cut], high = known.at(-1 - cut);
    colourOf = (value) => rampColour(high > low ? (value - low) / (high - low) : 0.5 + Math.sign(value - low));
    if (known.length) found.ends = [figure(low) + (low > known[0] ? " or less" : ""), figure(high) + (high < known.at(-1) ? " or more" : "")];
  }
  if (known.length < nodes.length) found.keys.push(key(INK.unknown, "unknown"));
  for (const node of nodes) node.slices = attribute.values[node.id] === null ? [] : [[colourOf(attribute.values[node.id]), 1]];
  return found;
}

// Pixels to a unit of the layout. Positions from closeness keep their proportions.
function scales() {
  const x = (view.width / 2 - 26) * view.zoom, y = (view.height / 2 - 30) * view.zoom;
  return state.layout === "closeness" ? [Math.min(x, y), Math.min(x, y)] : [Math.min(x, 1.4 * y), Math.min(y, 1.4 * x)];
}

function project() {
  const [sx, sy] = scales(), most = scene.nodes[0].ties || 1;
  const size = Math.min(12, (0.17 * Math.min(view.width, view.height) * view.zoom ** 0.6) / Math.sqrt(scene.nodes.length));
  for (const item of [...scene.nodes, ...scene.titles]) {
    item.px = view.width / 2 + (item.x - view.x) * sx;
    item.py = view.height / 2 + (item.y - view.y) * sy;
  }
  for (const node of scene.nodes) node.radius = Math.max(2, size * (0.6 + 0.7 * Math.sqrt(node.ties / most)));
}

const isOnScreen = ({ px, py }, margin = 0) => px > -margin && py > -margin && px < view.width + margin && py < view.height + margin;
const clear = (layer) => layer.clearRect(0, 0, view.width, view.height);
const selected = () => (scene.has.has(state.picked) ? state.picked : null);

// A bend keeps a missing tie clear of its reverse, which often exists.
function drawTie(layer, from, to, colour, width, hasHead, bend = 0) {
  const viaX = (from.px + to.px) / 2 + bend * (to.py - from.py), viaY = (from.py + to.py) / 2 - bend * (to.px - from.px);
  const length = Math.hypot(to.px - viaX, to.py - viaY) || 1, dx = (to.px - viaX) / length, dy = (to.py - viaY) / length;
  const x = to.px - dx * to.radius, y = to.py - dy * to.radius, head = hasHead ? Math.min(9, 2 + to.radius * 0.6 + width) : 0;
  layer.strokeStyle = layer.fillStyle = colour;
  layer.lineWidth = width;
  layer.beginPath();
  layer.moveTo(from.px, from.py);
  if (bend) layer.quadraticCurveTo(viaX, viaY, x - dx * head, y - dy * head);
  else layer.lineTo(x - dx * head, y - dy * head);
  layer.stroke();
  if (!hasHead) return;
  layer.beginPath();
  layer.moveTo(x, y);
  for (const side of [0.4, -0.4]) layer.lineTo(x - head * (dx + side * dy), y - head * (dy - side * dx));
  layer.fill();
}

function drawNode(layer, node) {
  const disc = () => { layer.beginPath(); layer.arc(node.px, node.py, node.radius, 0, 2 * Math.PI); };
  disc();
  layer.fillStyle = node.slices[0]?.[0] ?? INK.unknown;
  layer.fill();
  if (node.radius < 3) return;
  layer.strokeStyle = "#fff";
  layer.lineWidth = 1;
  layer.stroke();
  let angle = -Math.PI / 2;
  for (const [colour, share] of [...node.slices.slice(1), [INK.unknown, restOf(node)]]) {
    if (!share) continue;
    layer.beginPath();
    layer.moveTo(node.px, node.py);
    layer.arc(node.px, node.py, node.radius - 0.5, angle, (angle += 2 * Math.PI * share));
    layer.fillStyle = colour;
    layer.fill();
  }
}

// In the order given, leaving out any name that would cover another.
function drawNames(layer, named) {
  const taken = [];
  Object.assign(layer, { font: "12px system-ui, sans-serif", textAlign: "center", lineJoin: "round", lineWidth: 3, strokeStyle: "#fffd", fillStyle: "#1c1c1c" });
  for (const node of named.filter((node) => isOnScreen(node)).slice(0, MOST_NAMES)) {
    const letters = [...node.name], text = letters.length > 20 ? `${letters.slice(0, 19).join("")}…` : node.name;
    const half = layer.measureText(text).width / 2 + 2, y = Math.max(12, node.py - node.radius - 3);
    const x = Math.min(Math.max(node.px, half), view.width - half);
    if (taken.some((box) => Math.abs(box.x - x) < box.half + half && Math.abs(box.y - y) < 12)) continue;
    taken.push({ x, y, half });
    layer.strokeText(text, x, y);
    layer.fillText(text, x, y);
  }
}

function drawNodes() {
  const visible = scene.nodes.filter((node) => isOnScreen(node, 15));
  const lit = selected() ? [] : visible.filter((node) => !state.found || state.found.has(node));
  clear(nodeLayer);
  if (lit.length < visible.length) {
    nodeLayer.globalAlpha = 0.18;
    for (const node of visible) drawNode(nodeLayer, node);
    nodeLayer.globalAlpha = 1;
  }
  for (const node of [...lit].reverse()) drawNode(nodeLayer, node);
  Object.assign(nodeLayer, { font: "bold 12px system-ui, sans-serif", textAlign: "center", fillStyle: "#555" });
  for (const title of scene.titles) {
    const room = title.width * scales()[0];
    if (room > 40) nodeLayer.fillText(title.name, title.px, title.py, room - 6);
  }
  if (lit.length <= Math.min(MOST_NAMES, (view.width * view.height) / 3000)) drawNames(nodeLayer, lit);
}

function drawTop() {
  const node = selected();
  clear(topLayer);
  if (node) {
    const likely = data.missing[node.id].map(([id, sends]) => [nodes[id], sends]);
    const others = [...new Set([...node.to, ...node.from, ...likely.map(([other]) => other)])].sort(byTies);
    const width = others.length > 100 ? 0.6 : 1.5;
    for (const other of node.to) drawTie(topLayer, node, other, other.to.has(node) ? INK.mutual : INK.sent, width, !other.to.has(node));
    for (const other of node.from) if (!node.to.has(other)) drawTie(topLayer, other, node, INK.received, width, true);
    topLayer.setLineDash([5, 4]);
    for (const [other, sends] of likely) drawTie(topLayer, ...(sends ? [node, other] : [other, node]), INK.missing, 2, data.directed, 0.3);
    topLayer.setLineDash([]);
    for (const each of [...others, node]) drawNode(topLayer, each);
    drawNames(topLayer, [node, ...others]);
  }
  for (const ringed of [node, state.pointed].filter((each) => scene.has.has(each))) {
    drawNode(topLayer, ringed);
    topLayer.beginPath();
    topLayer.arc(ringed.px, ringed.py, ringed.radius + 2, 0, 2 * Math.PI);
    Object.assign(topLayer, { strokeStyle: "#000", lineWidth: 2 }).stroke();
  }
  showTip();
}

// A few ties to a frame, so that a gesture never waits for them all.
function drawMoreTies() {
  tieLayer.globalAlpha = tieOpacity;
  for (const [from, to, mutual] of pending.splice(0, TIES_A_FRAME)) {
    const colour = from.formed.has(to) || to.formed.has(from) && mutual ? INK.formed : mutual ? INK.mutual : INK.oneWay;
    drawTie(tieLayer, from, to, colour, mutual && tieOpacity > 0.15 ? 1.8 : 1, !mutual && to.radius >= 3);
  }
}

function drawDropped() {
  tieLayer.globalAlpha = tieOpacity;
  tieLayer.setLineDash([2, 3]);
  for (const [from, to] of scene.dropped.slice(0, TIES_A_FRAME)) drawTie(tieLayer, from, to, INK.dropped, 1, to.radius >= 3, 0.15);
  tieLayer.setLineDash([]);
}

function tieKeys() {
  if (selected()) return [[INK.mutual, data.directed ? "Both ways" : "Ties"], ...(data.directed ? [[INK.sent, "Sent"], [INK.received, "Received"]] : []), [INK.missing, "Likeliest missing (dashed)"]];
  const since = state.wave > 0 ? `since wave ${data.layers[state.wave - 1]}` : null;
  return [
    data.directed && [INK.mutual, "Mutual ties"],
    data.directed && [INK.oneWay, "One-way ties, with an arrowhead at the receiver"],
    since && [INK.formed, `Formed ${since}`],
    since && [INK.dropped, `Dropped ${since} (dotted)`],
  ].filter(Boolean);
}

// All but the ties, which it leaves pending.
function drawFrame() {
  pending = [];
  for (const tie of scene.ties) {
    if ((isOnScreen(tie[0]) || isOnScreen(tie[1])) && pending.push(tie) === MOST_TIES) break;
  }
  tieOpacity = Math.min(0.8, Math.max(0.03, ((view.width * view.height) / 2200 / (pending.length + 1)) ** 0.75));
  tieLayer.canvas.style.opacity = selected() || state.found ? 0.25 : 1;
  clear(tieLayer);
  drawDropped();
  drawNodes();
  drawTop();
}

function redraw() {
  const goOn = () => {
    drawMoreTies();
    frame = pending.length ? requestAnimationFrame(goOn) : 0;
  };
  project();
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => { drawFrame(); goOn(); });
}

function setDensity(density = Math.min(window.devicePixelRatio || 1, 2)) {
  for (const layer of [tieLayer, nodeLayer, topLayer]) {
    Object.assign(layer.canvas, { width: view.width * density, height: view.height * density });
    layer.scale(density, density);
  }
}

function resize() {
  if (!map.clientWidth) return;
  Object.assign(view, { width: map.clientWidth, height: map.clientHeight });
  setDensity();
  redraw();
}
