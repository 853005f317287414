// The body of every page but MUSHRA: sounds that play to their end, and questions that open after them.

function listeningBody(page) {
  const { screen, plays, heard, buffers } = page;
  const words = screen.words;
  const player = new SinglePlayer();
  const inRounds = screen.view === "headphones";
  let active = 0; // The question that number keys answer.

  // A play that was cut short by a reload is counted, but must not lock the rater out.
  const playsLeft = (slot) =>
    screen.max_plays ? Math.max(screen.max_plays - plays[slot], heard[slot] ? 0 : 1) : Infinity;
  const canPlay = (slot) => buffers[slot] && player.slot === null && playsLeft(slot) > 0 && !page.isSaving;

  function play(slot) {
    if (!canPlay(slot)) return;
    plays[slot] += 1;
    if (inRounds) active = slot;
    player.play(slot, buffers[slot], () => {
      heard[slot] = true;
      page.report();
      // Space then plays what is still to be heard, and Tab leads to the answers.
      if (heard.every(Boolean)) questions[0]?.focus?.();
      else if (document.activeElement === buttons[slot].node) buttons[heard.indexOf(false)].node.focus();
    });
    page.report();
  }

  const buttons = screen.sounds.map((sound, slot) => {
    const [text, left] = [element("span"), element("small")];
    const name = sound.label && element("b", {}, sound.label);
    const node = element("button", { class: "lt-play", onclick: () => play(slot) }, name, text, left);
    return { node, text, left };
  });

  const questions = screen.questions.map((question, index) => {
    const onChange = () => {
      active = inRounds ? index : (index + 1) % questions.length;
      page.refresh();
    };
    if (question.type === "agree") return agreeQuestion(question, onChange);
    if (question.type === "text") return textQuestion(question, words, onChange);
    if (question.type === "number") return numberQuestion(question, onChange);
    if (question.type === "note") return noteQuestion(question);
    if (question.type === "menu") return menuQuestion(question, onChange);
    return choiceQuestion(question, `question-${index}`, onChange);
  });
  questions.forEach(({ node }, index) => node.addEventListener("focusin", () => (active = index)));

  const status = element("p", { class: "lt-status", "aria-live": "polite" });
  const nodes = inRounds
    ? buttons.map(({ node }, slot) => element("div", { class: "lt-round" }, node, questions[slot].node))
    : [
        buttons.length > 0 && element("div", { class: "lt-players" }, buttons.map(({ node }) => node)),
        buttons.length > 0 && status,
        element("div", { class: "lt-questions" }, questions.map(({ node }) => node)),
      ];

  function refresh() {
    buttons.forEach(({ node, text, left }, slot) => {
      const isPlaying = player.slot === slot;
      const idle = heard[slot] ? words.play_again : words.play;
      setText(text, !buffers[slot] ? page.loadingText([slot]) : isPlaying ? words.playing : idle);
      setText(left, screen.max_plays ? words.plays_left.replace("{number}", playsLeft(slot)) : "");
      setUsable(node, canPlay(slot));
      node.classList.toggle("lt-playing", isPlaying);
      node.classList.toggle("lt-heard", heard[slot]);
      node.style.setProperty("--share", isPlaying ? player.share() : buffers[slot] ? 0 : page.loaded([slot]));
    });
    questions.forEach(({ node }, index) => {
      node.disabled = page.isSaving || !(inRounds ? heard[index] : heard.every(Boolean));
      node.classList.toggle("lt-active", questions.length > 1 && index === digitTarget());
    });
    setText(status, heard.every(Boolean) ? "" : words.listen_first);
  }

  // In the headphone check, the first round that is heard and unanswered, whichever was played last.
  function digitTarget() {
    const open = inRounds ? questions.findIndex(({ node, reply }) => !node.disabled && reply() === null) : -1;
    return open < 0 ? active : open;
  }

  function press(key) {
    const named = screen.sounds.findIndex(({ label }) => label === key.toUpperCase());
    const question = questions[digitTarget()];
    if (key === " " && buttons.length) play(heard.includes(false) ? heard.indexOf(false) : inRounds ? active : 0);
    else if (named >= 0) play(named);
    else if (/^\d$/.test(key) && question?.pressDigit && !question.node.disabled) {
      if (question.pressDigit(Number(key)) && !inRounds) active = (questions.indexOf(question) + 1) % questions.length;
    } else return false;
    return true;
  }

  return { nodes, questions, refresh, press, stop: () => player.stop(), home: () => buttons[0]?.node };
}
