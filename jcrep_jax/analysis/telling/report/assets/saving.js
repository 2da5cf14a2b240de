// The reader's own view as a picture, to save or to print, and the saving of the other figures.
const SHARPNESS = 3, LINE = 20;

function viewInWords() {
  return [
    hasGroups && state.group && `${data.groupWord.title} ${state.group.name}`,
    state.wave >= 0 ? `Wave ${data.layers[state.wave]}` : data.layers.length && `Ties in any ${data.waves.length ? "wave" : "layer"}`,
    state.attribute ? `Coloured by ${state.attribute.name}` : data.colours.length > 1 && "Coloured by community",
    state.found && `Search: ${byId("search").value}`,
    selected() && `Ties of ${selected().name}`,
  ].filter(Boolean).join(" · ");
}

// With its title and legend. It is drawn at once, since printing does not wait.
function drawView(canvas) {
  const pen = canvas.getContext("2d"), font = "13px system-ui, sans-serif", title = viewInWords();
  const ramp = legend.ends ? [[RAMP[0], legend.ends[0]], [RAMP.at(-1), legend.ends[1]]] : [];
  let x = 10, y = view.height + LINE + 14;
  pen.font = font;
  const keys = [...ramp, ...legend.keys.map(([colour, text]) => [colour, text]), ...tieKeys().map((key) => [...key, true])].map((key) => {
    const width = pen.measureText(key[1]).width + 34;
    if (x > 10 && x + width > view.width) [x, y] = [10, y + LINE];
    return [(x += width) - width, y, ...key];
  });
  Object.assign(canvas, { width: view.width * SHARPNESS, height: (y + 12) * SHARPNESS });
  pen.scale(SHARPNESS, SHARPNESS);
  Object.assign(pen, { font, fillStyle: "#fff" }).fillRect(0, 0, view.width, y + 12);
  setDensity(SHARPNESS);
  drawFrame();
  while (pending.length) drawMoreTies();
  for (const layer of [tieLayer, nodeLayer, topLayer]) {
    pen.globalAlpha = layer.canvas.style.opacity || 1;
    pen.drawImage(layer.canvas, 0, LINE, view.width, view.height);
  }
  Object.assign(pen, { fillStyle: "#1c1c1c" }).fillText(title, 10, 15, view.width - 20);
  for (const [left, base, colour, text, isLine] of keys) {
    Object.assign(pen, { fillStyle: colour }).fillRect(left, base - (isLine ? 6 : 11), 12, isLine ? 3 : 12);
    Object.assign(pen, { fillStyle: "#1c1c1c" }).fillText(text, left + 17, base, view.width - 30);
  }
  setDensity();
  redraw();
  return canvas;
}

const download = (href, name) => Object.assign(document.createElement("a"), { href, download: name }).click();

function savePng(image, name) {
  const canvas = Object.assign(document.createElement("canvas"), { width: image.naturalWidth * SHARPNESS, height: image.naturalHeight * SHARPNESS });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  download(canvas.toDataURL(), name);
}

for (const each of document.querySelectorAll("figure")) {
  const image = each.querySelector("img"), tools = add(each.querySelector("figcaption"), "span", "Save as ", "saves");
  add(tools, "button", "SVG", "node").addEventListener("click", () => download(image.src, `${each.dataset.name}.svg`));
  tools.append(" or ");
  add(tools, "button", "PNG", "node").addEventListener("click", () => savePng(image, `${each.dataset.name}.png`));
  oneTabStop(tools);
}
byId("save").addEventListener("click", () => download(drawView(document.createElement("canvas")).toDataURL(), "network.png"));
window.addEventListener("beforeprint", () => drawView(byId("printed")));
