// The electrodes from above. Each verdict has a shape of its own, so colour is never needed.
const VERDICTS = {
  good: { colour: "#237a45", sign: "○", outline: "M-1 0A1 1 0 0 0 1 0A1 1 0 0 0 -1 0" },
  flat: { colour: "#1f6fb2", sign: "■", outline: "M-1.1 -1.1H1.1V1.1H-1.1Z", advice: "no signal; check the lead" },
  noisy: { colour: "#b3261e", sign: "▲", outline: "M0 -1.9L1.7 1H-1.7Z", advice: "check the contact" },
  mains: { colour: "#9a6100", sign: "◆", outline: "M0 -1.5L1.5 0L0 1.5L-1.5 0Z", advice: "hum; add gel" },
};

function drawElectrodes(placed) {
  const radius = placed.length > 80 ? 6.5 : placed.length > 40 ? 8.5 : 11;
  const shrink = Math.min(100, 130 / Math.max(...placed.map(channel => Math.hypot(...channel.place))));
  byId("electrodes").replaceChildren(...placed.map(({ place: [x, y], label, verdict }) => {
    const { colour, outline } = VERDICTS[verdict], isGood = verdict === "good";
    return make("g", [
      make("path", [], { d: outline, fill: isGood ? "#eef8f1" : colour, stroke: colour, "stroke-width": .08,
                         transform: `scale(${radius})` }, SVG),
      make("text", label, { y: radius / 4, fill: isGood ? "#1c2530" : "#fff", "font-size": radius * .7 }, SVG),
    ], { transform: `translate(${shrink * x} ${-shrink * y})`, class: verdict }, SVG);
  }));
}

function drawHead(channels) {
  const placed = channels.filter(channel => channel.place), unplaced = channels.length - placed.length;
  const poor = channels.filter(channel => channel.verdict !== "good");
  if (hasChanged("electrodes", placed.map(({ label, verdict }) => [label, verdict]))) drawElectrodes(placed);
  setText("unplaced", unplaced ? `${unplaced} channels have names with no known place.` : "");
  setText("summary", channels.length ? `${channels.length - poor.length} of ${channels.length} channels are good` : "Channels");
  const lines = poor.map(({ label, verdict, rms_uv, mains_uv }) =>
    `${label}: ${verdict}, ${(verdict === "mains" ? mains_uv : rms_uv).toFixed(0)} µV (${VERDICTS[verdict].advice})`);
  if (hasChanged("poor", lines)) byId("poor").replaceChildren(...lines.map(line => make("li", line)));
}

byId("legend").append(...Object.entries(VERDICTS).map(
  ([name, { colour, sign }]) => make("span", `${sign} ${name}`, { style: `color: ${colour}` })));
