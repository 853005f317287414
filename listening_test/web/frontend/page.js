// One page of the test, and the component's entry point. Streamlit calls that at every reply from the
// server; the page is built anew only when the server has moved on to another.

const REFRESH_MS = 50;
let shown = null;

class Page {
  isOpen = true;
  isSaving = false;

  constructor(screen, transmit) {
    this.screen = screen;
    this.outbox = new Outbox(screen.key, transmit);
    const earlier = this.outbox.leftOver;
    this.plays = screen.plays.map((count, slot) => Math.max(count, earlier?.plays[slot] ?? 0));
    this.heard = screen.heard.map((isHeard, slot) => isHeard || Boolean(earlier?.heard[slot]));
    this.buffers = screen.sounds.map(() => null);
    this.body = screen.view === "mushra" ? mushraBody(this) : listeningBody(this);
    this.node = this.build();
    screen.sounds.forEach(async ({ url }, slot) => {
      this.buffers[slot] = await loadSound(url, () => this.isOpen);
      this.refresh();
    });
    this.onKey = (event) => this.press(event);
    window.addEventListener("keydown", this.onKey, true);
    this.timer = setInterval(() => this.refresh(), REFRESH_MS);
    if (earlier?.replies) this.save(earlier.replies);
    else if (earlier) this.report();
    this.refresh();
  }

  build() {
    const { screen } = this;
    const text = (tag, name, content) => content && element(tag, { class: name }, content);
    this.next = screen.button && element("button", { class: "lt-next", onclick: () => this.submit() });
    const progress = screen.progress && {
      class: "lt-bar",
      role: "progressbar",
      "aria-label": screen.progress.label,
      "aria-valuenow": Math.round(100 * screen.progress.share),
      style: `--share: ${screen.progress.share}`,
    };
    return element(
      "div",
      { class: "lt", lang: screen.language, tabindex: -1, "data-view": screen.view, "data-key": screen.key },
      element("p", { class: "lt-offline", role: "alert" }, screen.words.offline),
      element(
        "div",
        { class: "lt-head" },
        text("span", "lt-title", screen.words.title),
        text("span", "lt-count", screen.progress?.label),
        screen.languages?.length > 1 && this.languageButtons(),
      ),
      progress && element("div", progress),
      element(
        "div",
        { class: "lt-card" },
        text("h1", "lt-heading", screen.heading),
        this.resumeLink(),
        screen.paragraphs.map((paragraph) => element("p", { dir: "auto" }, paragraph)),
        text("p", "lt-warning", screen.warning),
        this.body.nodes,
        screen.code && completion(screen),
        this.next && element("div", { class: "lt-foot" }, element("span", {}, screen.hint), this.next),
      ),
      text("p", "lt-keys", screen.keys),
    );
  }

  languageButtons() {
    const buttons = this.screen.languages.map(([language, name]) => {
      const onclick = () => this.report({ language });
      return element("button", { onclick, "aria-pressed": language === this.screen.language }, name);
    });
    return element("span", { class: "lt-languages" }, buttons);
  }

  // A rater who closed the tab and comes back by the open link is offered their own unfinished test.
  resumeLink() {
    const { survey, view, own_link: ownLink, button, words } = this.screen;
    if (!ownLink) return null;
    const [name, earlier] = [`link/${survey}`, recall(`link/${survey}`)];
    if (view !== "consent") return keep(name, button ? ownLink : null);
    return earlier && element("p", { class: "lt-warning" }, element("a", { href: earlier }, words.resume));
  }

  replies() {
    const replies = this.body.questions.map((question) => question.reply());
    return this.heard.every(Boolean) && !replies.includes(null) ? replies : null;
  }

  report(more = {}) {
    if (this.isSaving) return;
    this.outbox.send({ key: this.screen.key, plays: this.plays, heard: this.heard, ...more });
    this.refresh();
  }

  submit() {
    if (this.next && this.replies()) this.save(this.replies());
  }

  save(replies) {
    this.body.stop();
    this.report({ replies });
    this.isSaving = true;
    this.refresh();
  }

  acknowledge(id) {
    if (this.outbox.report === null || this.outbox.report.id !== id) return;
    this.outbox.clear();
    // Still on this page, so the server did not take it as an answer.
    this.isSaving = false;
  }

  refresh() {
    if (!this.isOpen) return;
    this.outbox.resend();
    this.body.refresh();
    this.node.classList.toggle("lt-late", this.outbox.isLate());
    if (!this.next) return;
    this.next.disabled = this.isSaving || !this.replies();
    setText(this.next, this.isSaving ? this.screen.words.saving : this.screen.button);
  }

  press(event) {
    const { key, target } = event;
    // Safari marks the Enter that confirms Chinese input by its key code alone.
    const isComposing = event.isComposing || event.keyCode === 229;
    if (event.ctrlKey || event.metaKey || event.altKey || isComposing) return;
    const isTyping = target.matches?.(".lt-typed") && (key !== " " || target.value !== "");
    const isControl = target.matches?.("a, button:enabled");
    const takesSpace = isControl || target.matches?.("[type=checkbox], [type=radio]:not(:checked)");
    // Streamlit has shortcuts of its own, such as R to run the script again.
    if (key.length === 1) event.stopPropagation();
    if (key === "Enter") {
      if (isControl && !(target.matches(".lt-play") && this.replies())) return;
      if (!event.repeat) this.submit();
    } else if (isTyping || (key === " " && takesSpace)) return;
    else if (event.repeat ? key !== " " : !this.body.press(key)) return;
    event.preventDefault();
    this.refresh();
  }

  close() {
    this.isOpen = false;
    this.body.stop();
    clearInterval(this.timer);
    window.removeEventListener("keydown", this.onKey, true);
    this.node.remove();
  }
}

function completion({ code, link, words }) {
  const shownCode = element("code", {}, code);
  const copy = element("button", { class: "lt-quiet" }, words.copy);
  copy.addEventListener("click", async () => {
    getSelection().selectAllChildren(shownCode);
    if (!navigator.clipboard) return; // Plain HTTP has none; the code is selected instead.
    await navigator.clipboard.writeText(code);
    copy.textContent = words.copied;
  });
  const back = link && element("a", { class: "lt-next", href: link.url, rel: "noreferrer" }, link.label);
  return [element("div", { class: "lt-code" }, shownCode, copy), back];
}

export default function ({ data: screen, parentElement, setTriggerValue }) {
  const transmit = (report) => setTriggerValue("report", report);
  if (shown?.screen.key === screen.key && shown.screen.language === screen.language) {
    shown.outbox.transmit = transmit;
    shown.acknowledge(screen.acknowledged);
  } else {
    if (shown) keep(`sliders/${screen.survey}`, null);
    shown?.outbox.clear();
    shown?.close();
    shown = new Page(screen, transmit);
  }
  if (shown.node.parentNode !== parentElement) {
    parentElement.append(shown.node);
    shown.node.focus({ preventScroll: true });
    shown.node.closest("[data-testid=stMain]")?.scrollTo(0, 0);
  }
}
