// Estimates over time, each inside the band of its bounds.

const COLOURS = 3;
const seriesClass = (index) => `series-${index % COLOURS}`;

/** Round levels from 0 to at least `top`. */
function levelsUpTo(top) {
  const power = 10 ** Math.floor(Math.log10((top || 1) / 4));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((step) => 4 * step >= top);
  return Array.from({ length: Math.max(1, Math.ceil(top / step)) + 1 }, (_, index) => index * step);
}

/** `lines` are lists of readings, oldest first. `marks` are the times at which alerts were raised. */
function chart(lines, marks) {
  const from = Math.min(...lines.map((line) => line[0].time));
  const to = Math.max(...lines.map((line) => line.at(-1).time));
  const levels = levelsUpTo(largest(lines.flat().map((reading) => reading.upper)));
  const x = (time) => (to > from ? (100 * (time - from)) / (to - from) : 100).toFixed(2);
  const y = (value) => (100 - (100 * Math.max(0, value)) / levels.at(-1)).toFixed(2);
  const points = (line, field) => line.map((reading) => `${x(reading.time)},${y(reading[field])}`);

  const draw = (line, index) =>
    svg("g", { class: seriesClass(index) },
      svg("path", { class: "band", d: `M${[...points(line, "upper"), ...points(line, "lower").reverse()].join(" ")}z` }),
      svg("path", { class: "line", d: `M${points(line, "estimate").join(" ")}` }),
      svg("path", { class: "latest", d: `M${points(line.slice(-1), "estimate")}h0` }));

  return html("div", { class: "chart" },
    svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": "The estimate over time, within its bounds" },
      svg("path", { class: "grid", d: levels.map((level) => `M0,${y(level)}h100`).join("") }),
      svg("path", { class: "raised", d: marks.filter((time) => time >= from && time <= to).map((time) => `M${x(time)},0v100`).join("") }),
      lines.map(draw)),
    levels.map((level) => html("small", { class: "level", style: `top:${y(level)}%` }, brief(level))),
    to > from && html("small", { class: "from" }, `${duration(to - from)} earlier`),
    html("small", { class: "to" }, clock(to)));
}

