// The traces and the microphone's level, which the cap and the run share.
const TRACES_AT_ONCE = 32;

const tracedChannels = () => ({ first: byId("channel-page").value || 0, count: TRACES_AT_ONCE });

function placeSignals(step) {
  byId(`${step}-traces`).append(byId("traces-pane"));
  byId(`${step}-microphone`).append(byId("microphone-pane"));
}

function offerChannelPages(labels) {
  const pages = [];
  for (let first = 0; first < labels.length; first += TRACES_AT_ONCE) {
    pages.push(new Option(`${labels[first]} to ${labels.slice(first, first + TRACES_AT_ONCE).at(-1)}`, first));
  }
  byId("channel-page").replaceChildren(...pages);
}

function showSignals(signals, whyNone, markers = []) {
  const channels = signals?.channels ?? [], labels = channels.map(({ label }) => label);
  if (labels.length && hasChanged("labels", labels)) offerChannelPages(labels);
  setText("no-signals", labels.length ? "" : whyNone);
  showMicrophone(signals?.microphone);
  if (!signals) setText("sound", "…");
  drawTraces(byId("traces"), channels.filter(channel => channel.low),
             { windowS: signals?.window_s ?? 0, microvoltsPerRow: byId("scale").value, markers });
}
