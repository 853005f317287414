// Each channel's spectrum, with the median as a thick line and poor channels dashed.
function drawSpectra(canvas, { hz, median_db }, channels) {
  const { pen, width, height } = penOf(canvas), left = 26, [lowest, highest] = [-30, 50], bottom = height - 15;
  const x = frequency => left + frequency / hz.at(-1) * (width - left - 20);
  const y = level => 6 + (highest - Math.max(lowest, Math.min(highest, level))) / (highest - lowest) * (bottom - 6);
  const line = (levels, colour, thickness, dashes = []) => {
    Object.assign(pen, { strokeStyle: colour, lineWidth: thickness });
    pen.setLineDash(dashes);
    pen.beginPath();
    levels.forEach((level, index) => pen.lineTo(x(hz[index]), y(level)));
    pen.stroke();
  };
  pen.fillStyle = "#5b6673";
  for (let level = -20; level < highest; level += 20) {
    line(hz.map(() => level), "#dde2e8", 1);
    pen.fillText(level, 0, y(level) + 4);
  }
  for (let frequency = 10; frequency <= hz.at(-1); frequency += 20) pen.fillText(`${frequency} Hz`, x(frequency) - 8, height - 2);
  const drawn = channels.filter(channel => channel.spectrum_db);
  for (const { spectrum_db } of drawn.filter(({ verdict }) => verdict === "good")) line(spectrum_db, "#aab3bd", .5);
  line(median_db, "#1c2530", 2);
  for (const { spectrum_db, verdict } of drawn.filter(({ verdict }) => verdict !== "good")) line(spectrum_db, VERDICTS[verdict].colour, 1.5, [4, 3]);
}
