// The body of a MUSHRA page. Slot 0 is the open reference; each later slot has a slider.

function mushraBody(page) {
  const { screen, plays, heard, buffers } = page;
  const player = new LoopPlayer(screen.sounds.length);
  const isReady = () => buffers.every(Boolean) && !page.isSaving;
  let lastSlot = 0;

  function select(slot) {
    if (!isReady() || player.slot === slot) return;
    player.select(slot, buffers);
    lastSlot = slot;
    plays[slot] += 1;
    page.report();
    if (slot && !questions[slot - 1].node.disabled) questions[slot - 1].focus();
    else buttons[slot].focus({ preventScroll: true });
  }

  function stop() {
    player.stop();
    page.refresh();
  }

  const buttons = screen.sounds.map(({ label }, slot) =>
    element("button", { class: "lt-play", onclick: () => select(slot) }, element("b", {}, label)),
  );
  // A page of sliders is minutes of work, which a reload must not undo.
  const draftName = `sliders/${screen.survey}`;
  const draft = recall(draftName);
  function keepDraft() {
    keep(draftName, { key: screen.key, scores: questions.map((question) => question.reply()) });
    page.refresh();
  }
  const questions = screen.sounds
    .slice(1)
    .map(({ label }, index) => {
      const score = draft?.key === screen.key ? draft.scores[index] : null;
      return sliderQuestion(screen.words.version.replace("{name}", label), screen.bands, score, keepDraft);
    });
  const stopButton = element("button", { class: "lt-quiet", onclick: stop }, screen.words.stop);
  const position = element("div", { class: "lt-bar" });
  const status = element("p", { class: "lt-status", "aria-live": "polite" });
  const nodes = [
    element(
      "div",
      { class: "lt-transport" },
      element("div", { class: "lt-players" }, buttons[0], stopButton),
      position,
      element("div", { class: "lt-bands" }, screen.bands.map((band) => element("span", {}, band))),
    ),
    ...questions.map(({ node }, index) => element("div", { class: "lt-version" }, buttons[index + 1], node)),
    status,
  ];

  function refresh() {
    player.account();
    const shares = buffers.map((buffer, slot) => (buffer ? player.listenedS[slot] / buffer.duration : 0));
    const finished = shares.findIndex((share, slot) => share >= 1 && !heard[slot]);
    if (finished >= 0) {
      heard[finished] = true;
      return page.report();
    }
    buttons.forEach((button, slot) => {
      setUsable(button, isReady());
      button.setAttribute("aria-pressed", player.slot === slot);
      button.classList.toggle("lt-playing", player.slot === slot);
      button.classList.toggle("lt-heard", heard[slot]);
      button.style.setProperty("--share", heard[slot] ? 0 : shares[slot]);
    });
    questions.forEach((question, index) => {
      const wasClosed = question.node.disabled;
      const isHeard = heard[0] && heard[index + 1];
      // Only the playing version's slider moves, so that no score lands on another version.
      question.node.disabled = page.isSaving || !isHeard || player.slot !== index + 1;
      question.node.classList.toggle("lt-open", isHeard);
      if (wasClosed && !question.node.disabled) question.focus();
    });
    setUsable(stopButton, player.slot !== null);
    const [all, isLoaded] = [[...buffers.keys()], buffers.every(Boolean)];
    position.style.setProperty("--share", !isLoaded ? page.loaded(all) : player.slot === null ? 0 : player.share());
    const waiting = heard.every(Boolean) ? "" : screen.words.listen_first;
    setText(status, isLoaded ? waiting : screen.words.loading);
  }

  function press(key) {
    const letter = key.toUpperCase();
    const slot = letter === "R" ? 0 : screen.sounds.findIndex(({ label }) => label === letter);
    if (key === " ") {
      if (player.slot === null) select(lastSlot);
      else stop();
    } else if (slot >= 0) select(slot);
    else return false;
    return true;
  }

  return { nodes, questions, refresh, press, stop: () => player.stop(), home: () => buttons[lastSlot] };
}
