// An event's RMS profile and waveforms, on one time axis. The address keeps the zoom in `t0` and `t1`.
"use strict";

(async () => {
  const box = document.getElementById("plots"), tools = document.getElementById("tools");
  const event = await plots.load(box.dataset.source).catch(error => plots.status(error.message, true));
  if (!event) return;

  const traces = [...event.profile, ...event.waveforms];
  const times = trace => trace.series[0].values.map((_, index) => trace.offset + index / trace.rate);
  const ends = some => plots.extent(some.map(times), 0);
  const whole = ends(traces), shortest = 4 / Math.max(...traces.map(trace => trace.rate));
  const asked = ["t0", "t1"].map(name => parseFloat(new URLSearchParams(location.search).get(name)));
  let range = asked[0] < asked[1] ? within(...asked) : whole;

  function within(from, to) {
    const length = Math.min(Math.max(to - from, shortest), whole[1] - whole[0]);
    from = Math.max(whole[0], Math.min(from, whole[1] - length));
    return [from, from + length];
  }

  function zoom(from, to) {
    range = within(from, to);
    for (const plot of plots.shown) plot.setScale("x", { min: range[0], max: range[1] });
    const query = new URLSearchParams(location.search);
    range.forEach((time, index) => query.set(`t${index}`, time.toFixed(6)));
    history.replaceState(null, "", `?${query}`);
  }

  const during = plots.painter((ctx, x, _, area) => {
    ctx.fillStyle = "#f2f5f8";
    ctx.fillRect(x(0), area.top, x(event.duration) - x(0), area.height);
  });
  const seconds = value => (value == null ? "–" : range[1] - range[0] < 2 ? `${plots.number(1000 * value)} ms` : `${plots.number(value)} s`);
  for (const trace of traces) {
    const lines = trace.series.map(({ label }, index) => ({ label, stroke: plots.colour(index), width: 1.3, points: { show: false }, value: (_, value) => plots.number(value) }));
    const options = {
      height: 190,
      scales: { x: { time: false, range: () => range } },
      cursor: { sync: { key: "event" } },
      series: [{ label: "From the start", value: (_, value) => seconds(value) }, ...lines],
      axes: [plots.axis({ space: 70, values: (_, ticks) => ticks.map(seconds) }), plots.valueAxis()],
      hooks: { drawClear: [during] },
    };
    plots.add(box, trace.title, options, [times(trace), ...trace.series.map(each => each.values)], zoom);
  }

  tools.hidden = false;
  tools.querySelector("[data-move=waveform]").hidden = !event.waveforms.length;
  tools.addEventListener("click", ({ target }) => {
    const move = target.dataset.move;
    if (move) zoom(...(move == "all" ? whole : move == "waveform" ? ends(event.waveforms) : plots.moved(move, ...range)));
  });
  const lacking = event.waveforms.length ? "" : " No waveform is stored for this event.";
  plots.status(`Drag over a plot to zoom. The shaded time is the event's duration.${lacking}`);
  box.setAttribute("aria-busy", false);
})();
