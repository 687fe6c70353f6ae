// Traffic by agent and second, beside a budget.

const trafficChart = () => view.model.traffic.find(({ name }) => name === view.measure) ?? view.model.traffic[0];

function drawTraffic() {
  const chart = trafficChart();
  if (!chart) return;
  const { seconds, names, amounts, highest, senders, allowed, peak } = chart;
  fill("measure", view.model.traffic.map(({ name, title }) => [name, title]), option);
  byId("measure").value = chart.name;
  const x = seconds.slice(1).flatMap((end, k) => [seconds[k], end]);
  const steps = (values) => values.flatMap((value) => [value, value]);
  const picked = names.indexOf(view.pickedName);
  const traces = [
    bundle(amounts.map((each) => [x, steps(each)]), theme("faint"), 0.7, 0.7),
    line(x, steps(highest), theme("accent"), 2),
    line(x, picked < 0 ? [] : steps(amounts[picked]), theme("picked"), 1.5),
    {
      x: highest.map((_, k) => (seconds[k] + seconds[k + 1]) / 2), y: highest, mode: "markers", marker: { opacity: 0 }, hoverinfo: "text",
      hovertext: highest.map((most, k) => `From ${whole(seconds[k])} s: ${whole(most)}${most ? `, by ${literal(senders[k])}` : ""}`),
    },
    mark(peak ? [[peak[0] + 0.5, peak[1]]] : [], { symbol: "diamond", size: 9, color: theme(peak?.[1] > allowed ? "bad" : "ink") }),
  ];
  const marks = allowed === null ? [] : [level(allowed, `budget ${whole(allowed)}`, theme("bad"), "right")];
  if (seconds[0] < 0) {
    marks.push({
      shape: { type: "rect", yref: "paper", y0: 0, y1: 1, x0: seconds[0], x1: 0, layer: "below", fillcolor: theme("band"), line: { width: 0 } },
      label: caption("forming", theme("soft"), { yref: "paper", y: 1, yanchor: "top", x: seconds[0], xanchor: "left" }),
    });
  }
  draw("seconds", traces, { xaxis: timeAxis(chart.time_axis), yaxis: countAxis(chart.axis), marks });
  const lines = names.length > 1 ? `Grey is each agent, and blue the busiest${picked < 0 ? "" : `; agent ${view.pickedName} stands out`}. ` : "";
  setText("seconds-caption", lines + chart.caption);
}

byId("measure").addEventListener("change", (event) => {
  view.measure = event.target.value;
  drawTraffic();
});
