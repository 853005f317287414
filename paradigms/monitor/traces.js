// The last seconds of each channel, with the newest sample at the right.
function drawTraces(canvas, channels, { windowS, microvoltsPerRow, wantedHeight, markers = [] }) {
  const { pen, width, height } = penOf(canvas, wantedHeight), left = 56;
  const top = markers.length ? 10 : 0, row = (height - 14 - top) / (channels.length + 1);
  const perSecond = (width - left) / windowS, perMicrovolt = row / microvoltsPerRow;
  for (let second = 1; second <= windowS; second++) {
    pen.fillStyle = "#dde2e8";
    pen.fillRect(width - second * perSecond, 0, 1, height);
    pen.fillStyle = "#5b6673";
    pen.fillText(`−${second} s`, width - second * perSecond + 4, height - 2);
  }
  channels.forEach(({ label, verdict, low, high, step_s }, index) => {
    const middle = top + row * (index + 1), { colour, sign } = VERDICTS[verdict];
    const y = microvolts => middle - Math.max(-2 * row, Math.min(2 * row, microvolts * perMicrovolt));
    pen.fillStyle = verdict === "good" ? "#1c2530" : colour;
    pen.fillText(verdict === "good" ? label : `${label} ${sign}`, 0, middle + 4, left - 6);
    // A band from the lowest to the highest sample is far quicker to fill than a zigzag is to stroke.
    pen.beginPath();
    const x = point => width - (low.length - point) * step_s * perSecond;
    high.forEach((highest, point) => pen.lineTo(x(point), y(highest) - .35));
    for (let point = low.length - 1; point >= 0; point--) pen.lineTo(x(point), y(low[point]) + .35);
    pen.fill();
  });
  pen.fillStyle = "#5b3fa8";
  pen.font = "bold 12px system-ui";
  markers.forEach(({ label, before_s }, index) => {
    const x = width - before_s * perSecond, next = markers[index + 1];
    pen.fillRect(x, 0, 2, height - 14);
    pen.fillText(label, x + 5, 11, next ? Math.max(1, (before_s - next.before_s) * perSecond - 7) : undefined);
  });
}
