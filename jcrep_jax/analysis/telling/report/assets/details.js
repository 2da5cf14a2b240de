// What stands beside the network: the legend, the picked node's ties, and the name under the pointer.
const MOST_LINKS = 60;
let tipped = null;

function swatch(parent, colour, shape = "") {
  parent.prepend(Object.assign(document.createElement("span"), { className: `swatch ${shape}` }));
  parent.firstChild.style.background = colour;
}

function addLink(parent, node) {
  add(parent, "button", node.name, "node").addEventListener("click", () => {
    pick(node);
    map.focus({ preventScroll: true });
    map.scrollIntoView({ block: "nearest" });
  });
}

function showTip() {
  const tip = byId("tip"), node = scene.has.has(state.pointed) && isOnScreen(state.pointed) ? state.pointed : null;
  if (node !== tipped) {
    tip.replaceChildren();
    tipped = node;
    if (node) {
      add(tip, "strong", node.name);
      add(tip, "small", state.attribute ? `${state.attribute.name}: ${valueOf(state.attribute, node)}` : communityOf(node));
    }
  }
  if (!node) return;
  const above = node.py - node.radius - 5 - tip.offsetHeight;
  tip.style.left = `${Math.min(Math.max(node.px - tip.offsetWidth / 2, 2), view.width - tip.offsetWidth - 2)}px`;
  tip.style.top = `${above < 2 ? node.py + node.radius + 5 : above}px`;
}

function showLegend() {
  const { keys, ends } = legend, box = byId("legend");
  box.replaceChildren();
  box.hidden = !keys.length && !ends;
  if (ends) {
    add(box, "div", "", "ramp").style.background = `linear-gradient(to right, ${RAMP})`;
    const row = add(box, "div", "", "ends");
    for (const end of ends) add(row, "span", end);
  }
  for (const [colour, text, query] of keys) {
    const key = add(box, query ? "button" : "span", text);
    swatch(key, colour);
    if (query) key.addEventListener("click", () => show(byId("search").value === query ? "" : query));
  }
  oneTabStop(box);
}

function addTies(panel, id, title, colour, others) {
  swatch(add(panel, "h4", `${title} (${count(others.length)})`), colour, "line");
  const list = Object.assign(add(panel, "ul", "", "names"), { id });
  const fill = (most) => {
    list.replaceChildren();
    for (const other of others.slice(0, most)) addLink(add(list, "li"), other);
    if (others.length <= most) return;
    add(add(list, "li"), "button", `and ${count(others.length - most)} more`, "node").addEventListener("click", () => {
      fill(Infinity);
      oneTabStop(panel);
      list.children[most].firstChild.focus();
    });
  };
  fill(MOST_LINKS);
}

function showDetails() {
  const panel = byId("details");
  panel.replaceChildren();
  describe(panel, state.picked);
  oneTabStop(panel);
}

function addChanges(panel, node) {
  const since = `since wave ${data.layers[state.wave - 1]}`;
  for (const [change, title] of [["formed", "Formed"], ["dropped", "Dropped"]]) {
    const sides = { sent: [...node[change]], received: scene.nodes.filter((other) => other[change].has(node)) };
    for (const [side, others] of Object.entries(sides)) {
      if (others.length) addTies(panel, `${change}-${side}`, `${title} ${since}, ${side}`, INK[change], others.sort(byTies));
    }
  }
}

function describe(panel, node) {
  if (!node) {
    add(panel, "p", "Click or tap a node to see its ties, and those that it is likely missing.");
    for (const [colour, text] of tieKeys()) swatch(add(panel, "p", text), colour, "line");
    const pies = data.colours.length > 1 && !state.attribute ? " Slices are a node's shares in the communities." : "";
    add(panel, "p", `Larger nodes have more ties.${pies}`, "quiet");
    return;
  }
  add(panel, "h3", node.name);
  const { sent, received } = node;
  const ties = data.directed ? `${node.silent ? "gave no answer" : `sends ${count(sent)}`}, receives ${count(received)}` : `${count(sent)} ${sent === 1 ? "tie" : "ties"}`;
  const when = state.wave >= 0 ? ` in wave ${data.layers[state.wave]}` : data.waves.length ? " over all waves" : "";
  const about = [communityOf(node), ties + when, ...data.attributes.map((each) => `${each.name}: ${valueOf(each, node)}`)].filter(Boolean).join("; ");
  add(panel, "p", about[0].toUpperCase() + about.slice(1), "quiet");
  if (!node.drawn) return void add(panel, "p", "This node is not among the best-connected ones, which are drawn.");
  if (node.group.drawn < node.group.total) add(panel, "p", "Only ties with the nodes drawn are listed.", "quiet");
  const to = [...node.to].sort(byTies), from = [...node.from].sort(byTies);
  if (!node.silent || !data.directed) addTies(panel, "mutual", data.directed ? "Both ways" : "Ties", INK.mutual, to.filter((other) => node.from.has(other)));
  if (data.directed) {
    const sentOnly = to.filter((other) => !node.from.has(other));
    if (!node.silent) addTies(panel, "sent", "Sent only", INK.sent, sentOnly.filter((other) => !other.silent));
    if (sentOnly.some((other) => other.silent)) addTies(panel, "unanswered", "Sent to those who gave no answer", INK.sent, sentOnly.filter((other) => other.silent));
    addTies(panel, "received", node.silent ? "Received" : "Received only", INK.received, from.filter((other) => !node.to.has(other)));
  }
  if (state.wave > 0) addChanges(panel, node);
  if (!data.missing[node.id].length) return;
  swatch(add(panel, "h4", "Likeliest missing"), `repeating-linear-gradient(to right, ${INK.missing} 0 5px, #fff 5px 8px)`, "line");
  const list = Object.assign(add(panel, "ul"), { id: "likely" });
  for (const [id, sends, chance, layer] of data.missing[node.id]) {
    const item = add(list, "li", !data.directed ? "with " : sends ? "to " : "from ");
    addLink(item, nodes[id]);
    item.append(`${data.layers.length ? ` in ${data.waves.length ? "wave " : ""}${data.layers[layer]}` : ""}: ${chance}`);
  }
}
