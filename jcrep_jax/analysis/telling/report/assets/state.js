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
for (const id of data.silent) nodes[id].silent = true;

// Gives the nodes the ties of one wave, or with −1 all of them.
function link(wave) {
  const bits = wave < 0 ? null : atob(data.inWaves[wave]);
  let number = 0;
  for (const node of nodes) Object.assign(node, { to: new Set(), from: new Set() });
  for (const node of nodes) {
    for (const id of data.ties[node.id]) {
      const at = number++;
      if (bits !== null && !(bits.charCodeAt(at >> 3) & (128 >> (at & 7)))) continue;
      node.to.add(nodes[id]);
      nodes[id].from.add(node);
    }
  }
}
const lastWave = data.inWaves.length - 1;
link(lastWave);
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
  const parts = hasGroups ? [`group ${node.group.name}`] : [];
  if (data.colours.length > 1) parts.push(main < 0 ? "no community" : `community ${main}`);
  return parts.join(", ");
}

// A search is part of a name, "community 2", or "attribute = value".
function search(text) {
  const query = plain(text);
  if (!query) return null;
  const community = query.match(/^community\s*(\d+)$/);
  const asked = data.attributes.filter(({ name }) => query.startsWith(`${plain(name)} =`));
  const matches = (node) =>
    node.key.includes(query) ||
    (community && data.main[node.id] === Number(community[1])) ||
    asked.some((attribute) => query === plain(`${attribute.name} = ${valueOf(attribute, node)}`));
  const isNamed = (node) => node.key.includes(query);
  const isInView = (node) => !state.group || node.group === state.group;
  const found = nodes.filter((node) => matches(node) && (isNamed(node) || isInView(node)));
  return new Set(found.sort((a, b) => (b.key === query) - (a.key === query) || byTies(a, b)));
}
