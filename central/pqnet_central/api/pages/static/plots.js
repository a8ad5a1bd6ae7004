// What the pages with plots share, on top of uPlot. Names reach the page only as text, never as markup.
"use strict";

const plots = (() => {
  const COLOURS = ["#1f4e79", "#e08a3c", "#3d9691", "#8a63b8", "#7a8b3a", "#c46a8e", "#4f9bd9", "#8c564b", "#c9a800", "#566270", "#2e8b5f", "#d62f9b"];
  const INK = "#1c2530", SOFT = "#566270", RULE = "#e6e9ed", BAD = "#b3261e";
  const FONT = "12px system-ui, sans-serif";
  const LEAST_DRAG = 5; // pixels
  const shown = new Set();

  const colour = index => COLOURS[index % COLOURS.length];
  const number = value => (value == null ? "–" : String(Number(value.toPrecision(5))));
  const element = (parent, tag, text = "", className = "") =>
    parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));

  function status(text, failed = false) {
    Object.assign(document.getElementById("status"), { textContent: text }).classList.toggle("failed", failed);
  }

  async function load(address, signal) {
    // Without the user name and password that the page's own address may hold, which fetch refuses.
    const answer = await fetch(new URL(address, location.origin + location.pathname), { signal });
    const body = await answer.json().catch(() => ({ detail: answer.statusText }));
    if (!answer.ok) throw new Error(body.detail);
    return body;
  }

  // The lowest and highest of all these lists' values, with a little room.
  function extent(lists, room = 0.06) {
    let low = Infinity, high = -Infinity;
    for (const list of lists) for (const value of list) if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
    if (low > high) return [0, 1];
    const margin = room * (high - low || Math.abs(high) || 1);
    return [low >= 0 ? Math.max(low - margin, 0) : low - margin, high + margin];
  }

  function axis(more = {}) {
    const lines = { stroke: RULE, width: 1 };
    return { stroke: SOFT, font: FONT, labelFont: FONT, labelSize: 18, size: 30, grid: lines, ticks: { ...lines, size: 4 }, ...more };
  }

  const valueAxis = more => axis({ size: 56, values: (_, ticks) => ticks.map(tick => (Math.abs(tick) >= 1e6 ? number(tick / 1e6) + "M" : String(Number(tick.toPrecision(7))))), ...more });

  // `zoom` is called with the ends of a range that was dragged over, with a mouse or a finger.
  function add(parent, title, options, data, zoom) {
    const box = element(parent, "figure", "", "plot");
    element(box, "h3", title);
    const cursor = { y: false, points: { show: false }, ...options.cursor, drag: { x: false, y: false }, bind: { dblclick: () => null } };
    const plot = new uPlot({ width: box.clientWidth, height: 210, padding: [10, 34, 0, 0], ...options, cursor }, data, box);
    plot.box = box;
    shown.add(plot);
    if (zoom) dragToZoom(plot, zoom);
    return plot;
  }

  function dragToZoom(plot, zoom) {
    const over = plot.over, at = event => Math.max(0, Math.min(event.clientX - over.getBoundingClientRect().left, over.clientWidth));
    const select = (left, width) => plot.setSelect({ left, width, top: 0, height: over.clientHeight }, false);
    let first = null;
    over.addEventListener("pointerdown", event => {
      if (event.button) return;
      first = at(event);
      over.setPointerCapture(event.pointerId);
    });
    over.addEventListener("pointermove", event => first != null && select(Math.min(first, at(event)), Math.abs(at(event) - first)));
    for (const ending of ["pointerup", "pointercancel"]) {
      over.addEventListener(ending, event => {
        if (first == null) return;
        const ends = [first, at(event)].sort((a, b) => a - b);
        first = null;
        select(0, 0);
        if (ending == "pointercancel") return;
        if (ends[1] - ends[0] >= LEAST_DRAG) zoom(...ends.map(end => plot.posToVal(end, "x")));
        else plot.clicked?.(event);
      });
    }
  }

  function clear(parent) {
    for (const plot of shown) if (parent.contains(plot.box)) shown.delete(plot) && plot.destroy();
    parent.replaceChildren();
  }

  // A uPlot hook that draws within the plot. `draw` gets the context, and functions from values to its pixels.
  const painter = draw => plot => {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.beginPath();
    ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
    ctx.clip();
    draw(ctx, value => plot.valToPos(value, "x", true), value => plot.valToPos(value, "y", true), bbox);
    ctx.restore();
  };

  // Where one of the buttons ‹ › + − leads from a range.
  function moved(move, from, to) {
    const length = to - from;
    const [left, right] = { earlier: [-0.5, -0.5], later: [0.5, 0.5], in: [1 / 3, -1 / 3], out: [-1, 1] }[move];
    return [from + left * length, to + right * length];
  }

  addEventListener("resize", () => {
    for (const plot of shown) if (plot.width != plot.box.clientWidth) plot.setSize({ width: plot.box.clientWidth, height: plot.height });
  });

  return { INK, SOFT, BAD, shown, colour, number, element, status, load, extent, axis, valueAxis, add, clear, painter, moved };
})();
