// One pipe over time: real against simulated.

const [REAL, SIMULATED, OTHER] = ["#1668dc", "#ee7420", "#98a2b0"];
const CHARTS = [
  ["rate", "Rate", rateText, 1000,
    [["other_bps", "other", OTHER], ["twin_bps", "twin", SIMULATED], ["real_bps", "real", REAL]]],
  ["delay", "Delay", delayText, 0.001, [["delay_s", "simulated", SIMULATED], ["real_delay_s", "real", REAL]]],
  ["loss", "Loss", lossText, 0.01, [["loss", "simulated", SIMULATED], ["real_loss", "real", REAL]]],
];

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function drawCharts(frames, shown, pipe, [fromS, toS]) {
  for (const [id, title, text, least, lines] of CHARTS) {
    const valuesOf = (key) => frames.map((frame) => frame.pipes[key][pipe] ?? null);
    const keys = lines.toReversed().map(([key, name, colour]) => {
      const swatch = element("i", "");
      swatch.style.background = colour;
      const value = shown.pipes[key][pipe] ?? null;
      return element("span", "", swatch, `${name} ${value === null ? "–" : text(value)}`);
    });
    byId(`${id}-legend`).replaceChildren(element("b", "", title), ...keys);

    const { pen, width, height } = freshPen(byId(id));
    const step = roundStep(Math.max(least, ...lines.flatMap(([key]) => valuesOf(key))) / 4);
    const top = step * Math.ceil(Math.max(least, ...lines.flatMap(([key]) => valuesOf(key))) / step);
    const x = (timeS) => 72 + ((width - 90) * (timeS - fromS)) / (toS - fromS);
    const y = (value) => height - 20 - ((height - 28) * value) / top;
    Object.assign(pen, { fillStyle: "#626d7c", textAlign: "right", font: "11px system-ui, sans-serif" });
    for (let value = 0; value < top + step / 2; value += step) pen.fillText(text(value), 66, y(value));
    pen.textAlign = "center";
    const stepS = roundStep((toS - fromS) / 7);
    for (let timeS = stepS * Math.ceil(fromS / stepS); timeS <= toS; timeS += stepS) {
      pen.fillText(`${Number(timeS.toFixed(2))} s`, x(timeS), height - 8);
    }
    pen.fillStyle = "#e6eaef";
    for (let value = 0; value < top + step / 2; value += step) pen.fillRect(72, y(value), width - 90, 1);
    for (const [key, , colour] of lines) {
      drawLine(pen, colour, valuesOf(key).map((value, i) => value === null ? null : [x(frames[i].time_s), y(value)]));
    }
    pen.fillStyle = "#1c243066";
    pen.fillRect(x(shown.time_s), y(top), 1, y(0) - y(top));
  }
}

// A point with no neighbour shows as a dot.
function drawLine(pen, colour, points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.7, lineJoin: "round", lineCap: "round" });
  pen.beginPath();
  points.forEach((point, i) => {
    if (point && !points[i - 1]) pen.moveTo(point[0] - 0.5, point[1]);
    if (point) pen.lineTo(...point);
  });
  pen.stroke();
}
