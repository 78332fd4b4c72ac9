// Run before the page's own scripts. `collisions()` then lists text that overlaps or is clipped.

const written = new Map(); // for each canvas, the boxes of the text now on it
const pen = CanvasRenderingContext2D.prototype;
const { clearRect, fillText } = pen;

pen.clearRect = function (...box) {
  written.set(this.canvas, []);
  return clearRect.apply(this, box);
};

pen.fillText = function (text, x, y, ...rest) {
  const size = this.measureText(text);
  const [a, b] = [
    [x - size.actualBoundingBoxLeft, y - size.actualBoundingBoxAscent],
    [x + size.actualBoundingBoxRight, y + size.actualBoundingBoxDescent],
  ].map((corner) => this.getTransform().transformPoint(new DOMPoint(...corner)));
  const [left, right] = [a.x, b.x].sort((p, q) => p - q);
  const [top, bottom] = [a.y, b.y].sort((p, q) => p - q);
  written.get(this.canvas)?.push({ text, left, right, top, bottom });
  return fillText.call(this, text, x, y, ...rest);
};

window.writtenOn = (canvas) => written.get(canvas) ?? [];

const SLACK = 1.5; // pixels
const sticksOut = (box, frame, low, high) =>
  box[low] < frame[low] - SLACK || box[high] > frame[high] + SLACK;

function overlapping(boxes) {
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  return boxes.flatMap((a, n) =>
    boxes
      .slice(n + 1)
      .filter((b) => shared(a, b, "left", "right") > SLACK && shared(a, b, "top", "bottom") > SLACK)
      .filter((b) => !a.node || a.node !== b.node)
      .map((b) => `"${a.text}" overlaps "${b.text}"`),
  );
}

function onCanvas(canvas) {
  const boxes = written.get(canvas) ?? [];
  const frame = { left: 0, top: 0, right: canvas.width, bottom: canvas.height };
  const cut = boxes.filter(
    (box) => sticksOut(box, frame, "left", "right") || sticksOut(box, frame, "top", "bottom"),
  );
  const faults = [...cut.map(({ text }) => `"${text}" is clipped`), ...overlapping(boxes)];
  return faults.map((fault) => `${fault} on #${canvas.id}`);
}

/** A box for each control, and for each line of text outside one. */
function pieces(root) {
  const controls = "button, select, input:not([type=radio])";
  const found = [...root.querySelectorAll(controls)].map((node) => [node, node, node]);
  const walker = document.createTreeWalker(root, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const [node, range] = [walker.currentNode, new Range()];
    range.selectNode(node);
    if (node.data.trim() && !node.parentElement.closest(controls))
      found.push([node, node.parentElement, range]);
  }
  return found
    .filter(([, element]) => element.checkVisibility({ visibilityProperty: true }))
    .flatMap(([node, element, shape]) =>
      [...shape.getClientRects()]
        .filter(({ width }) => width > 0)
        .map((box) => ({ ...box.toJSON(), node, element, text: node.id || node.textContent })),
    );
}

/** "clipped", "scrolled" for what scrolling down a list brings into view, or "whole". */
function fate(piece) {
  if (piece.element.matches("button") && piece.element.scrollWidth > piece.element.clientWidth + 1)
    return "clipped";
  let scrolled = false;
  for (let outer = piece.element; outer !== document.body; outer = outer.parentElement) {
    const [style, frame] = [getComputedStyle(outer), outer.getBoundingClientRect()];
    if (style.overflowX === "visible" && !outer.matches(".card, .bar")) continue;
    if (sticksOut(piece, frame, "left", "right")) return "clipped";
    if (scrolled || !sticksOut(piece, frame, "top", "bottom")) continue;
    if (style.overflowY !== "auto") return "clipped";
    scrolled = true;
  }
  if (sticksOut(piece, { left: 0, right: innerWidth }, "left", "right")) return "clipped";
  return scrolled ? "scrolled" : "whole";
}

window.collisions = () => {
  // Unscrolled, since a sticky heading is meant to cover what passes under it.
  for (const each of [window, ...document.querySelectorAll(".scroll")]) each.scrollTo(0, 0);
  const root = document.querySelector("dialog[open]") ?? document.body;
  const all = pieces(root);
  const having = (wanted) => all.filter((piece) => fate(piece) === wanted);
  const canvases = [...root.querySelectorAll("canvas")].filter((each) => each.checkVisibility());
  return [
    ...(document.documentElement.scrollWidth > innerWidth ? ["the page scrolls sideways"] : []),
    ...having("clipped").map(({ text }) => `"${text}" is clipped`),
    ...overlapping(having("whole")),
    ...canvases.flatMap(onCanvas),
  ];
};
