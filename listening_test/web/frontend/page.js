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
    keepOnly([...screen.sounds.map(({ url }) => url), ...screen.ahead]);
    const loads = screen.sounds.map(async ({ url }, slot) => {
      this.buffers[slot] = await loadSound(url);
      this.refresh();
    });
    Promise.all(loads).then(() => this.isOpen && loadAhead(screen.ahead));
    if (screen.view === "volume") lookForOutput();
    this.node.addEventListener("focusin", ({ target }) => (this.focused = target));
    this.onKey = (event) => this.press(event);
    window.addEventListener("keydown", this.onKey, true);
    this.timer = setInterval(() => this.refresh(), REFRESH_MS);
    if (earlier?.replies) this.save(earlier.replies);
    // The server is asked again and again, until it has another page.
    else if (earlier || screen.view === "unavailable") this.report();
    this.refresh();
  }

  build() {
    const { screen } = this;
    const text = (tag, name, content) => content && element(tag, { class: name }, content);
    this.next = screen.button && element("button", { class: "lt-next", onclick: () => this.submit() });
    this.noSound = element("p", { class: "lt-warning", role: "alert" });
    const heading = text("h1", "lt-heading", screen.heading);
    const count = text(heading ? "span" : "h1", "lt-count", screen.view !== "break" && screen.progress?.label);
    this.heading = heading || count;
    this.heading.tabIndex = -1;
    const decline = screen.decline && element("button", { class: "lt-quiet", onclick: () => this.decline() }, screen.decline);
    const progress = screen.progress && {
      class: "lt-bar",
      role: "progressbar",
      "aria-label": screen.progress.label,
      "aria-valuenow": Math.round(100 * screen.progress.share),
      style: `--share: ${screen.progress.share}`,
    };
    return element(
      "main",
      { class: "lt", lang: screen.language, "data-view": screen.view, "data-key": screen.key },
      element("p", { class: "lt-offline", role: "alert" }, screen.words.offline),
      text("p", "lt-warning", screen.banner),
      element(
        "div",
        { class: "lt-head" },
        text("span", "lt-title", screen.words.title),
        count,
        screen.languages?.length > 1 && this.languageButtons(),
      ),
      progress && element("div", progress),
      element(
        "div",
        { class: "lt-card" },
        heading,
        this.resumeLink(),
        screen.paragraphs.map((paragraph) => element("p", { dir: "auto" }, paragraph)),
        screen.information && element("p", {}, link(screen.information, { target: "_blank" })),
        text("p", "lt-warning", screen.warning),
        this.noSound,
        this.body.nodes,
        screen.code && completion(screen),
        screen.link && link(screen.link, { class: "lt-next" }),
        this.next && element("div", { class: "lt-foot" }, decline || element("span", {}, screen.hint), this.next),
      ),
      text("p", "lt-keys", screen.keys),
    );
  }

  // The server is not told, since it may keep nothing about someone who declines.
  decline() {
    const blank = { view: "declined", questions: [], button: null, languages: null, information: null, own_link: null };
    const parent = this.node.parentNode;
    this.outbox.clear();
    this.close();
    shown = new Page({ ...this.screen, ...blank, ...this.screen.declined }, this.outbox.transmit);
    shown.enter(parent);
  }

  enter(parent) {
    parent.append(this.node);
    document.documentElement.lang = this.screen.language;
    const isTrial = ["trial", "mushra"].includes(this.screen.view);
    (isTrial ? this.body.home() : this.heading).focus({ preventScroll: true });
    this.node.closest("[data-testid=stMain]")?.scrollTo(0, 0);
  }

  loaded(slots) {
    return slots.reduce((sum, slot) => sum + shareLoaded(this.screen.sounds[slot].url), 0) / slots.length;
  }

  loadingText(slots) {
    return `${this.screen.words.loading} ${Math.floor(100 * this.loaded(slots))}%`;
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
    if (!["consent", "closed"].includes(view)) return keep(name, button ? ownLink : null);
    return earlier && element("p", { class: "lt-warning" }, element("a", { href: earlier }, words.resume));
  }

  replies() {
    const replies = this.body.questions.map((question) => question.reply());
    return this.heard.every(Boolean) && !replies.includes(null) ? replies : null;
  }

  report(more = {}) {
    if (this.isSaving) return;
    const { key, language } = this.screen;
    this.outbox.send({ key, language, plays: this.plays, heard: this.heard, ...more });
    this.refresh();
  }

  submit() {
    if (this.next && !this.isSaving && this.replies()) this.save(this.replies());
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
    const isSilent = isSoundStalled() || (listsNoOutput && this.screen.view === "volume");
    setText(this.noSound, isSilent ? this.screen.words.no_sound : "");
    if (this.focused?.matches(":disabled")) (this.body.home() ?? this.heading).focus({ preventScroll: true });
    if (!this.next) return;
    setUsable(this.next, !this.isSaving && this.replies() !== null);
    setText(this.next, this.isSaving ? this.screen.words.saving : this.screen.button);
  }

  press(event) {
    const { key, target } = event;
    // Safari marks the Enter that confirms Chinese input by its key code alone.
    const isComposing = event.isComposing || event.keyCode === 229;
    if (event.ctrlKey || event.metaKey || event.altKey || isComposing) return;
    const isTyping = target.matches?.(".lt-typed") && (key !== " " || target.value !== "" || target.matches("select"));
    const isControl = target.matches?.("a, textarea, select, button:not([aria-disabled=true], .lt-playing)");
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

function link({ url, label }, attributes) {
  return element("a", { href: url, rel: "noreferrer", ...attributes }, label);
}

function completion({ code, words }) {
  const shownCode = element("code", {}, code);
  const copy = element("button", { class: "lt-quiet" }, words.copy);
  copy.addEventListener("click", async () => {
    getSelection().selectAllChildren(shownCode);
    if (!navigator.clipboard) return; // Plain HTTP has none; the code is selected instead.
    await navigator.clipboard.writeText(code);
    copy.textContent = words.copied;
  });
  return element("div", { class: "lt-code" }, shownCode, copy);
}

export default function ({ data: screen, parentElement, setTriggerValue }) {
  const transmit = (report) => setTriggerValue("report", report);
  if (shown?.screen.key === screen.key && shown.screen.language === screen.language) {
    shown.outbox.transmit = transmit;
    shown.acknowledge(screen.acknowledged);
  } else {
    if (shown && shown.screen.view !== "unavailable") keep(`sliders/${screen.survey}`, null);
    shown?.outbox.clear();
    shown?.close();
    shown = new Page(screen, transmit);
  }
  if (shown.node.parentNode !== parentElement) shown.enter(parentElement);
}
