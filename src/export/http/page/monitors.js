// One card for each monitor, and the list of alerts.

const MAX_BARS = 100;
const NO_KEYS = {
  heavy_hitters: "No key is heavy.",
  threshold: "No key is over the threshold.",
  quantiles: "The window is empty.",
};

/** Solid as far as the lower bound, faint as far as the upper, with a mark at the estimate. */
function bar(item, top, total) {
  const share = (weight) => `${((100 * weight) / (top || 1)).toFixed(2)}%`;
  const ofTotal = total > 0 ? `, ${brief((100 * item.estimate) / total)}% of all` : "";
  return html("div", { class: "row", title: `From ${item.lower.toLocaleString("en")} to ${item.upper.toLocaleString("en")}${ofTotal}` },
    keyText(item.key),
    html("span", {}, html("b", {}, figure(item.estimate)), html("small", {}, range(item))),
    html("div", { class: "bar" },
      html("i", { class: "doubt", style: `width:${share(item.upper)}` }),
      html("i", { style: `width:${share(item.lower)}` }),
      html("i", { class: "mark", style: `left:${share(item.estimate)}` })));
}

function bars({ items, total }) {
  const top = largest(items.map((item) => item.upper));
  return html("div", { class: "scroll" },
    items.slice(0, MAX_BARS).map((item) => bar(item, top, total)),
    items.length > MAX_BARS && html("p", { class: "quiet" }, `and ${WHOLE.format(items.length - MAX_BARS)} more`));
}

function quantileLegend(items, charted) {
  const entry = (item) =>
    html("span", { class: charted.includes(item.key) ? seriesClass(charted.indexOf(item.key)) : "", title: range(item) },
      html("small", {}, `p${Number((100 * item.key).toPrecision(12))} `),
      html("b", {}, figure(item.estimate)));
  return html("div", { class: "legend" }, items.map(entry));
}

function findings(answer, readings, marks) {
  const lines = groupedBy(readings, (reading) => reading.key);
  const overTime = () => lines.size > 0 && chart([...lines.values()], marks);
  if (answer.items?.length) {
    if (answer.kind !== "quantiles") return [bars(answer)];
    return [quantileLegend(answer.items, [...lines.keys()]), overTime()];
  }
  if (answer.value) {
    const meaning = answer.kind === "frequency" ? "self-join size, " : "";
    return [html("p", { class: "large" }, figure(answer.value.estimate), html("small", {}, meaning + range(answer.value))), overTime()];
  }
  return [html("p", { class: "empty" }, NO_KEYS[answer.kind] ?? "Nothing to report.")];
}

function coverage({ total, items, value, kind }) {
  const parts = [
    items?.length && !value && kind !== "quantiles" && plural(items.length, "key"),
    total !== undefined && `total ${figure(total)}`,
    items?.length && value && `self-join ${brief(value.estimate)}`,
  ];
  return parts.filter(Boolean).join(" · ");
}

function monitorCard(answer, snapshot, history) {
  const standing = snapshot.monitors.find(({ monitor }) => monitor === answer.monitor)?.alerts_standing;
  const raised = snapshot.alerts.filter(({ monitor, state }) => monitor === answer.monitor && state === "raised");
  const asOf = answer.time < snapshot.time ? `as of ${clock(answer.time)} · ` : "";
  return html("section", { class: standing ? "card monitor bad" : "card monitor" },
    html("h2", {}, answer.monitor,
      html("small", {}, answer.kind.replaceAll("_", " ")),
      answer.partial && html("span", { class: "badge warn" }, "partial"),
      standing > 0 && html("span", { class: "badge bad" }, plural(standing, "alert"))),
    html("div", { class: "body" }, findings(answer, history.get(answer.monitor) ?? [], raised.map(({ time }) => time))),
    html("footer", { class: "quiet" }, html("span", {}, coverage(answer)), html("span", {}, `${asOf}${size(answer.bytes)} sent`)));
}

function alertEntry({ time, monitor, state, key, estimate }) {
  return html("li", {},
    html("span", { class: `badge ${state === "raised" ? "bad" : "good"}` }, state),
    html("b", {}, monitor),
    html("time", {}, clock(time)),
    key === undefined ? html("small", {}, state === "raised" ? "beyond its limit" : "back within its limits") : keyText(key),
    html("span", {}, figure(estimate)));
}

function showMonitors(snapshot, history) {
  show(byId("monitors"), snapshot.answers.map((answer) => monitorCard(answer, snapshot, history)));
  const entries = snapshot.alerts.map(alertEntry).reverse();
  show(byId("alerts"), entries.length ? entries : [html("li", { class: "empty" }, "None so far.")]);
}

