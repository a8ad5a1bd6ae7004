// The explorer. Every change goes into the address, and what the address asks for is then fetched and drawn.
"use strict";

(() => {
  const { element, number, colour, painter, extent, axis, valueAxis } = plots;
  const MINUTE = 60, INTERVAL = 600, DAY = 86400;
  const EARLIEST = Date.UTC(1901, 0) / 1000, LATEST = Date.UTC(2199, 0) / 1000;
  const MARKS = { meter_flag: "#f6d98f", derived_flag: "#b5ddd0", excluded: "#cbb8e3" };
  const RAMP = [[253, 246, 217], [161, 213, 178], [59, 158, 184], [36, 82, 152], [16, 24, 72]];
  const NEAR = 9; // pixels from an event's mark
  const byId = id => document.getElementById(id);
  const form = byId("choice"), pixel = devicePixelRatio;
  let data, loading;

  function go(changes) {
    const query = new URLSearchParams(location.search);
    for (const [name, value] of Object.entries(changes)) query.set(name, value);
    history.pushState(null, "", `?${query}`);
    refresh();
  }

  function zoom(from, to) {
    const unit = to - from > 2 * 3600 ? INTERVAL : MINUTE, middle = (from + to) / 2, half = Math.max(to - from, INTERVAL) / 2;
    const text = time => new Date(1000 * unit * Math.round(Math.max(EARLIEST, Math.min(time, LATEST)) / unit)).toISOString().slice(0, 16) + "Z";
    go({ from: text(middle - half), to: text(middle + half) });
  }

  async function refresh() {
    loading?.abort();
    const { signal } = (loading = new AbortController());
    byId("plots").setAttribute("aria-busy", true);
    try {
      const answer = await plots.load(`explore.json${location.search}`, signal);
      if (signal.aborted) return;
      data = answer;
    } catch (error) {
      if (!signal.aborted) plots.status(`The data could not be loaded: ${error.message}`, true);
      return;
    }
    draw();
    byId("plots").setAttribute("aria-busy", false);
  }

  function draw() {
    const scrolled = scrollY;
    [form.elements.from.value, form.elements.to.value] = data.local;
    for (const [id, href] of Object.entries(data.links)) byId(id).href = href;
    for (const id of ["tools", "key", "beside-tools"]) byId(id).hidden = false;
    byId("simulated").hidden = !data.simulated;
    for (const id of ["plots", "remarks", "beside"]) plots.clear(byId(id));
    data.trends.forEach(drawTrend);
    const step = data.grid.step, length = step >= DAY ? `${step / DAY} d` : step >= 3600 ? `${step / 3600} h` : `${step / MINUTE} min`;
    const thinned = step > INTERVAL ? ` Each step shows the lowest and highest value of ${length}.` : "";
    const phases = data.points.length > 1 && !form.elements.phase.value ? " A point's band holds all its phases." : "";
    plots.status(`Times in ${data.zone}. Drag over a plot to zoom.${thinned}${phases}`);
    drawRemarks();
    drawBeside();
    scrollTo(scrollX, scrolled);
  }

  function drawRemarks() {
    for (const { headline, lines } of data.remarks) {
      const callout = element(byId("remarks"), "div", "", "callout caution");
      element(callout, "b", headline);
      for (const line of lines) element(callout, "p", line);
    }
  }

  // Bands between lowest and highest values, each of which lasts for `step`. They are drawn as upright
  // rectangles on whole pixels: a browser takes many times longer to fill and outline a jagged path.
  const bandAreas = (bands, step) => plot => painter((ctx, x, y) => {
    const edges = plot.data[0].map(time => [Math.round(x(time)), Math.round(x(time + step))]), line = Math.max(Math.round(1.2 * pixel), 1);
    bands.forEach((band, index) => {
      if (!plot.series[index + 1].show) return;
      const columns = [];
      band.high.forEach((high, at) => {
        if (high == null) return;
        const [left, right] = edges[at], [top, bottom] = [high, band.low[at]].map(value => Math.round(y(value) - line / 2));
        const last = columns.at(-1);
        if (last?.left == left) Object.assign(last, { right, top: Math.min(top, last.top), bottom: Math.max(bottom, last.bottom) });
        else columns.push({ left, right, top, bottom, before: band.high[at - 1] == null ? null : last });
      });
      ctx.fillStyle = colour(band.colour) + "40";
      for (const { left, right, top, bottom } of columns) if (bottom > top) ctx.fillRect(left, top, Math.max(right - left, 1), bottom - top);
      ctx.fillStyle = colour(band.colour);
      for (const column of columns) {
        for (const edge of ["top", "bottom"]) {
          const level = column[edge], from = column.before?.[edge] ?? level, width = column.right - column.left;
          ctx.fillRect(column.left, Math.min(level, from), line, Math.abs(level - from) + line);
          if (width > line) ctx.fillRect(column.left, level, width, line);
        }
      }
    });
  })(plot);

  const bandSeries = band => ({
    label: band.label,
    stroke: colour(band.colour),
    fill: colour(band.colour) + "40",
    width: 1.1,
    points: { show: false },
    paths: () => null,
    value: (_, high, __, at) => (high == null || band.low[at] == high ? number(high) : `${number(band.low[at])} to ${number(high)}`),
  });

  // Fits the bands that are switched on, and the limits unless they would flatten the data.
  const bandRange = ({ bands, limits }, room) => plot => {
    const values = bands.filter((_, index) => plot.series[index + 1].show).flatMap(band => [band.low, band.high]);
    const [low, high] = extent(values), reach = 3 * (high - low);
    const [bottom, top] = extent([...values, limits.levels.filter(level => level > low - reach && level < high + reach)]);
    return [bottom, top + room * (top - bottom)];
  };

  const limitLines = limits => painter((ctx, _, y, area) => {
    ctx.setLineDash([5 * pixel, 4 * pixel]);
    Object.assign(ctx, { strokeStyle: plots.BAD, lineWidth: pixel });
    ctx.beginPath();
    for (const level of limits.levels) ctx.moveTo(area.left, y(level)), ctx.lineTo(area.left + area.width, y(level));
    ctx.stroke();
  });

  function sayLimits(plot, limits) {
    for (const words of limits.words) element(plot.box, "p", words, "note");
  }

  // Each point has a lane of the plot's height, the first at the top.
  const shading = painter((ctx, x, _, area) => {
    const lane = area.height / data.points.length;
    data.points.forEach((point, index) => {
      for (const [mark, fill] of Object.entries(MARKS)) {
        ctx.fillStyle = fill + "b0";
        for (const [from, to] of point[mark]) ctx.fillRect(x(from), area.top + index * lane, Math.max(x(to) - x(from), pixel), lane);
      }
    });
  });

  const eventMarks = painter((ctx, x, _, area) => {
    data.points.forEach((point, index) => {
      ctx.fillStyle = data.points.length > 1 ? colour(index) : plots.INK;
      ctx.beginPath();
      for (const { time } of point.events) {
        ctx.moveTo(x(time) - 5 * pixel, area.top);
        ctx.lineTo(x(time) + 5 * pixel, area.top);
        ctx.lineTo(x(time), area.top + 9 * pixel);
      }
      ctx.fill();
    });
  });

  // A single event opens its page. Several zoom in, and at last open as a list.
  function followEvents(plot) {
    const near = ({ clientX, clientY }) => {
      const { left, top } = plot.over.getBoundingClientRect();
      const close = event => Math.abs(plot.valToPos(event.time, "x") - (clientX - left)) < NEAR;
      return clientY - top > 2 * NEAR ? [] : data.points.flatMap(point => point.events.filter(close).map(event => ({ ...event, point: point.id })));
    };
    plot.over.addEventListener("mousemove", pointer => {
      const events = near(pointer);
      plot.over.style.cursor = events.length ? "pointer" : "";
      plot.over.title = events.map(each => `${each.point}: ${each.count > 1 ? `${each.count} events` : each.kind}`).slice(0, 10).join("\n");
    });
    plot.clicked = pointer => {
      const events = near(pointer), step = data.grid.step;
      if (!events.length) return;
      const [first, last] = extent([events.map(each => each.time)], 0);
      if (last - first <= 2 && events.every(each => each.count == 1)) location.assign(events[0].address);
      else if (data.to - data.from > DAY) zoom(first - step, last + 2 * step);
      else location.assign(data.links.events);
    };
  }

  const inZone = zone => {
    const format = new Intl.DateTimeFormat("sv", { timeZone: zone, dateStyle: "short", timeStyle: "short" });
    return time => format.format(1000 * time);
  };

  function timeAxis(local) {
    const values = (_, ticks, __, ___, step) =>
      ticks.map(local).map((text, index, all) => {
        const [day, clock] = text.split(" ");
        if (step >= DAY) return day.slice(0, step >= 365 * DAY ? 4 : step >= 28 * DAY ? 7 : 10);
        return index && all[index - 1].startsWith(day) ? clock : `${clock}\n${day}`;
      });
    return axis({ space: 80, size: data.to - data.from > 14 * DAY ? 30 : 42, values });
  }

  function drawTrend(trend) {
    const { start, step, count } = data.grid, local = inZone(data.zone);
    // One more time than steps, so that even a single step has a width.
    const times = Array.from({ length: count + 1 }, (_, index) => start + index * step);
    const options = {
      tzDate: time => uPlot.tzDate(new Date(1000 * time), data.zone),
      scales: { x: { range: () => [data.from, data.to] }, y: { range: bandRange(trend, 0.06) } },
      cursor: { sync: { key: "trends" }, dataIdx: (_, __, ___, time) => Math.max(0, Math.min(Math.floor((time - start) / step), count - 1)) },
      series: [{ label: "Time", value: (_, time) => (time == null ? "–" : local(time)) }, ...trend.bands.map(bandSeries)],
      axes: [timeAxis(local), valueAxis()],
      hooks: { drawClear: [shading], draw: [bandAreas(trend.bands, step), limitLines(trend.limits), eventMarks] },
    };
    const columns = trend.bands.map(band => [...band.high, null]);
    if (!columns.length) {
      options.series.push({ label: "Not measured in this time", value: () => "–" });
      options.axes[1].values = (_, ticks) => ticks.map(() => "");
      columns.push(times.map(() => null));
    }
    const plot = plots.add(byId("plots"), trend.title, options, [times, ...columns], zoom);
    sayLimits(plot, trend.limits);
    followEvents(plot);
  }

  function duration(box, curve) {
    const options = {
      height: 300,
      scales: { x: { time: false, range: () => [0, 100.5] }, y: { range: bandRange(curve, 0) } },
      series: [{ label: "Exceeded for", value: (_, percent) => `${number(percent)} %` }, ...curve.bands.map(bandSeries)],
      axes: [axis({ label: "Part of the time above the value (%)" }), valueAxis()],
      hooks: { draw: [bandAreas(curve.bands, curve.x[1]), limitLines(curve.limits)] },
    };
    sayLimits(plots.add(box, curve.title, options, [curve.x, ...curve.bands.map(band => band.high)]), curve.limits);
  }

  function shade(part) {
    const at = Math.max(0, Math.min(part, 1)) * (RAMP.length - 1), index = Math.min(Math.floor(at), RAMP.length - 2);
    return `rgb(${RAMP[index].map((from, channel) => Math.round(from + (at - index) * (RAMP[index + 1][channel] - from)))})`;
  }

  function heat(box, map) {
    const days = map.values.length, [low, high] = extent(map.values, 0);
    const date = day => new Date(Date.parse(map.first_day) + 1000 * DAY * day).toISOString().slice(0, 10);
    const cells = painter((ctx, x, y, area) => {
      // Where days share a pixel, the one that lies furthest from the centre shows.
      const together = Math.ceil(days / area.width), away = value => Math.abs(value - map.centre);
      for (let day = 0; day < days; day += together) {
        const some = map.values.slice(day, day + together), left = Math.floor(x(day));
        for (let hour = 0; hour < 24; hour++) {
          const values = some.map(row => row[hour]).filter(value => value != null);
          if (!values.length) continue;
          ctx.fillStyle = shade((values.reduce((a, b) => (away(b) > away(a) ? b : a)) - low) / (high - low || 1));
          ctx.fillRect(left, Math.floor(y(hour + 1)), Math.floor(x(day + together)) - left, Math.ceil(y(hour) - y(hour + 1)));
        }
      }
    });
    const dayTicks = plot => {
      const every = Math.ceil(days / Math.floor(plot.width / 130));
      return Array.from({ length: Math.ceil(days / every) }, (_, index) => index * every);
    };
    const under = plot => [Math.floor(plot.posToVal(plot.cursor.left, "x")), Math.floor(plot.posToVal(plot.cursor.top, "y"))];
    const reading = plot => {
      const [day, hour] = under(plot);
      return plot.cursor.left >= 0 && map.values[day] ? `${date(day)} ${hour}:00, ${number(map.values[day][hour])}` : "";
    };
    const options = {
      height: 280,
      legend: { show: false },
      scales: { x: { time: false, range: () => [0, days] }, y: { range: () => [0, 24] } },
      series: [{}, { paths: () => null, points: { show: false } }],
      axes: [
        axis({ splits: dayTicks, values: (_, ticks) => ticks.map(date) }),
        valueAxis({ splits: () => [0, 6, 12, 18, 24], values: (_, ticks) => ticks.map(hour => `${hour}:00`) }),
      ],
      hooks: { draw: [cells], setCursor: [plot => readout && (readout.textContent = reading(plot))] },
    };
    let readout;
    const plot = plots.add(box, map.title, options, [[0, days], [0, 24]], (from, to) => go({ from: date(Math.floor(from)), to: date(Math.ceil(to)) }));
    const key = element(plot.box, "p", "", "note key"), scale = element(key, "span", number(low));
    element(scale, "i", "", "ramp").style.background = `linear-gradient(to right, ${RAMP.map((_, index) => shade(index / (RAMP.length - 1)))})`;
    scale.append(number(high));
    element(key, "span", `Each hour's ${map.centre ? "value furthest from nominal" : "largest value"}, in ${map.zone}`);
    readout = element(key, "span");
  }

  function spectrum(box, each) {
    const series = (label, stroke, paths) => ({ label, stroke, fill: stroke, width: 0, paths, points: { show: false }, value: (_, value) => number(value) });
    const limits = painter((ctx, x, y) => {
      ctx.fillStyle = plots.BAD;
      each.limits.forEach((level, at) => level != null && ctx.fillRect(x(each.orders[at] - 0.45), y(level) - pixel, x(0.9) - x(0), 2 * pixel));
    });
    const bars = uPlot.paths.bars({ size: [0.7, 40] });
    const options = {
      height: 260,
      scales: { x: { time: false, range: () => [1, each.orders.at(-1) + 1] }, y: { range: () => extent([[0], each.highest, each.limits]) } },
      series: [{ label: "Order" }, series("Highest", "#b9cadb", bars), series("95 %", colour(0), bars), series("Limit", plots.BAD, () => null)],
      axes: [axis({ label: "Order; each on its worst phase", space: 30 }), valueAxis()],
      hooks: { draw: [limits] },
    };
    plots.add(box, each.title, options, [each.orders, each.highest, each.p95, each.limits]);
  }

  function scatter(box, { title, x_title, clouds }) {
    const across = extent(clouds.map(cloud => cloud.x)), up = extent(clouds.map(cloud => cloud.y));
    const dots = cloud => plot => {
      const fill = new Path2D();
      cloud.x.forEach((x, at) => fill.rect(plot.valToPos(x, "x", true) - 1.5 * pixel, plot.valToPos(cloud.y[at], "y", true) - 1.5 * pixel, 3 * pixel, 3 * pixel));
      return { fill, stroke: null };
    };
    const options = {
      height: 360,
      legend: { live: false },
      scales: { x: { time: false, range: () => across }, y: { range: () => up } },
      series: [{}, ...clouds.map(cloud => ({ label: cloud.label, fill: colour(cloud.colour) + "a0", width: 0, paths: dots(cloud), points: { show: false } }))],
      axes: [valueAxis({ label: x_title, size: 30 }), valueAxis()],
    };
    plots.add(box, title, options, [across, ...clouds.map(() => up)]);
  }

  function drawBeside() {
    const box = byId("beside");
    for (const each of data.beside) ({ duration, heat, spectrum, scatter })[data.view](box, each);
    const total = name => data.points.reduce((sum, point) => sum + point[name], 0).toLocaleString("en");
    const nothing = data.view == "scatter" ? "This needs two quantities or two points with values at the same times." : "There are no such values in this time.";
    element(box, "p", data.beside.length ? `From ${total("records")} records, less ${total("left_out")} that a verdict leaves out as flagged or excluded.` : nothing, "note");
  }

  function submit() {
    const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
    // Times that were not edited keep their instants, even if the first point, and so the zone, changes.
    ["from", "to"].forEach((name, index) => {
      if (data && query.get(name) == data.local[index]) query.set(name, new Date(1000 * data[name]).toISOString().replace(".000", ""));
    });
    location.assign(`?${query}`);
  }

  form.addEventListener("submit", event => (event.preventDefault(), submit()));
  document.addEventListener("change", ({ target }) => {
    const known = !target.list || [...target.list.options].some(option => option.value == target.value);
    if (target.type != "datetime-local" && known) submit();
  });
  byId("tools").addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.days) {
      const end = Math.min(data.to, data.recorded?.[1] ?? data.to);
      zoom(end - DAY * dataset.days, end);
    } else if (dataset.move == "all") {
      if (data.recorded) zoom(...data.recorded);
    } else if (dataset.move) {
      zoom(...plots.moved(dataset.move, data.from, data.to));
    }
  });
  addEventListener("popstate", refresh);
  refresh();
})();
