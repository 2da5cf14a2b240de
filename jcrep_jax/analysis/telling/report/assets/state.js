// The nodes, and what the reader has chosen. The other scripts show it and change it.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const figure = (x) => x.toLocaleString("en", { maximumSignificantDigits: 7, useGrouping: Math.abs(x) >= 1e4 });
const count = (n) => n.toLocaleString("en");
const UNACCENTED = { "ø": "o", "ł": "l", "đ": "d", "ı": "i", "ß": "ss", "æ": "ae", "œ": "oe" };
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().replace(/[øłđıßæœ]/g, (letter) => UNACCENTED[letter]).trim();

// Users' text goes in only as textContent, so that none is ever read as markup.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

const nodes = [];
for (const group of data.groups) {
  group.nodes = [];
  for (let rank = 0; rank < group.listed; rank++) {
    const id = nodes.length;
    const node = { id, group, name: data.names[id], key: plain(data.names[id]), drawn: rank < group.drawn };
    node.ties = data.sent[id] + (data.directed ? data.received[id] : 0);
    nodes.push(node);
    group.nodes.push(node);
  }
}
const byPosition = new Map(data.positions.map((position, id) => [position, nodes[id]]));

// Gives the nodes the ties of one wave, or with −1 all of them, and those that changed since the last.
function link(wave) {
  const decoded = (of) => (data.waves[of] ? [atob(data.waves[of].present), atob(data.waves[of].absent)] : []);
  const [present, absent] = decoded(wave), [wasPresent, wasAbsent] = decoded(wave - 1), { sent, received, silent } = data.waves[wave] ?? data;
  const isSilent = new Set(silent);
  let at = -1;
  const isSet = (bits) => bits && bits.charCodeAt(at >> 3) & (128 >> (at & 7));
  for (const node of nodes) {
    Object.assign(node, { to: new Set(), from: new Set(), formed: new Set(), dropped: new Set() });
    Object.assign(node, { sent: sent[node.id], received: received[node.id], silent: isSilent.has(node.id) });
  }
  for (const node of nodes) {
    for (const id of data.ties[node.id]) {
      at++;
      if (isSet(wasPresent) && isSet(absent)) node.dropped.add(nodes[id]);
      if (wave >= 0 && !isSet(present)) continue;
      if (isSet(wasAbsent)) node.formed.add(nodes[id]);
      node.to.add(nodes[id]);
      nodes[id].from.add(node);
    }
  }
}
const lastWave = data.waves.length - 1;
link(lastWave);
const tiesOf = (node) => node.sent + (data.directed ? node.received : 0);
const byTies = (a, b) => b.ties - a.ties || a.id - b.id;
const hasGroups = data.totalGroups > 1;
const canShowAll = nodes.filter((node) => node.drawn).length <= data.mostDrawn;

const state = {
  group: canShowAll ? null : data.groups[0], // null is all of them
  attribute: null, // null colours by community
  layout: data.layout,
  wave: lastWave,
  found: null, // the Set that the search found, or null with no search
  picked: null,
  pointed: null,
};

function valueOf(attribute, node) {
  const value = attribute.values[node.id];
  return value === null ? "unknown" : attribute.levels ? attribute.levels[value] : figure(value);
}

function communityOf(node) {
  const main = data.main[node.id];
  const parts = hasGroups ? [`${data.groupWord.title} ${node.group.name}`] : [];
  if (data.colours.length > 1) parts.push(main < 0 ? "no community" : `community ${main}`);
  return parts.join(", ");
}

// What a search can ask about: its names, and each node's value.
const FIELDS = [
  data.colours.length > 1 && { names: ["Community"], of: (node) => (data.main[node.id] < 0 ? "none" : String(data.main[node.id])) },
  hasGroups && { names: [data.groupWord.title, "group"], of: (node) => node.group.name, crossesGroups: true },
  ...data.attributes.map((attribute) => ({ names: [attribute.name], of: (node) => valueOf(attribute, node) })),
].filter(Boolean);

// Each field that the query starts with, and the value asked of it, as in "class 2" or "Class=2".
function questionsIn(query) {
  return FIELDS.flatMap((field) => field.names.map(plain).filter((name) => query.startsWith(name))
    .map((name) => ({ ...field, value: query.slice(name.length).replace(/^\s*(==?|:)?\s*/, "") })));
}

function search(text) {
  const query = plain(text), questions = questionsIn(query);
  if (!query) return null;
  const isInView = (node) => !state.group || node.group === state.group;
  const answers = (node) => questions.some(({ of, value, crossesGroups }) => plain(of(node)) === value && (crossesGroups || isInView(node)));
  const found = nodes.filter((node) => node.key.includes(query) || answers(node));
  return new Set(found.sort((a, b) => (b.key === query) - (a.key === query) || byTies(a, b)));
}

function whyNothingWasFound(text) {
  const some = (values) => values.slice(0, 8).map((value) => `“${value}”`).join(", ") + (values.length > 8 ? ", …" : "");
  const field = questionsIn(plain(text)).at(-1), pool = field?.crossesGroups ? nodes : state.group?.nodes ?? nodes;
  if (field) return `Nothing matches. The values of ${field.names[0]} here are ${some([...new Set(pool.map(field.of))].sort(collator.compare))}.`;
  return `Nothing matches. Search for part of a name${FIELDS.length ? `, or for one of ${some(FIELDS.map(({ names }) => names[0]))} followed by = and a value` : ""}.`;
}
