"""A rater in Chromium: at a desk with the keyboard alone, or on a phone by touch."""

import os
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.listening_test.listener import honest_replies

expect.set_options(timeout=90_000)

DESKTOP = {"viewport": {"width": 1100, "height": 860}}
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}

READ_QUESTIONS = """fields => fields.map(field => ({
  type: field.querySelector('textarea') ? 'note'
    : field.querySelector('.lt-typed') ? 'text' : field.querySelector('.lt-tick') ? 'agree' : 'choice',
  is_scale: Number(field.querySelector('.lt-number')?.textContent) > 1,
  options: [...field.querySelectorAll('.lt-option')].map(option => ({
    number: Number(option.children[1].textContent), label: option.children[2].textContent}))}))"""


class Visitor:
    def __init__(self, browser, server, device=DESKTOP, query="", init_script=None):
        self.server, self.on_phone = server, device is PHONE
        self.page = browser.new_context(**device).new_page()
        self.page.set_default_timeout(90_000)
        self.received, self.urls, self.errors = [], [], []
        self.page.on(
            "websocket", lambda socket: socket.on("framereceived", lambda f: self.received.append(f))
        )
        self.page.on("request", lambda request: self.urls.append(request.url))
        self.page.on("pageerror", lambda error: self.errors.append(error))
        if init_script:
            self.page.add_init_script(init_script)
        self.page.goto(server.url + query)
        self.root, self.next = self.page.locator(".lt"), self.page.locator("button.lt-next")
        self.players, self.fields = self.page.locator(".lt-play"), self.page.locator(".lt fieldset")

    @property
    def view(self):
        return self.root.get_attribute("data-view")

    @property
    def key(self):
        return self.root.get_attribute("data-key")

    def use(self, control, key):
        expect(control).to_be_enabled()
        if self.on_phone:
            control.tap()
        else:
            self.page.keyboard.press(key)

    def play(self, slot):
        label = self.players.nth(slot).locator("b").all_text_contents()
        key = "r" if label == ["Reference"] and self.view == "mushra" else "".join(label).lower()
        self.use(self.players.nth(slot), key if len(key) == 1 else "Space")

    def wait_until_heard(self, slot):
        expect(self.players.nth(slot)).to_contain_class("lt-heard")

    def listen(self):
        for slot in range(self.players.count()):
            self.play(slot)
            self.wait_until_heard(slot)

    def fill_in(self):
        key, view = self.key, self.view
        questions = self.fields.evaluate_all(READ_QUESTIONS)
        sounds = [self.server.get(f"sound/{key}/{slot}") for slot in range(self.players.count())]
        replies = honest_replies({"view": view, "questions": questions}, sounds)
        for index, (question, reply) in enumerate(zip(questions, replies, strict=True)):
            inputs = self.fields.nth(index).locator("input")
            if view == "mushra":
                self._slide(index + 1, inputs, reply)
            elif question["type"] == "text":
                if self.on_phone:
                    inputs.first.tap()
                self.page.keyboard.type(reply)
            elif question["type"] == "note":
                self.fields.nth(index).locator("textarea").fill(reply)
                self.page.keyboard.press("Tab")
            elif question["type"] == "agree":
                inputs.tap() if self.on_phone else inputs.press("Space")
            else:
                self.use(inputs.nth(reply), str(question["options"][reply]["number"]))

    def _slide(self, slot, slider, score):
        self.play(slot)
        expect(self.page.locator(".lt-slider:enabled")).to_have_count(1)
        if self.on_phone:
            slider.tap()
            slider.fill(str(score))
            return
        for key in ["Home", *["PageUp"] * (score // 10), *["ArrowRight"] * (score % 10)]:
            self.page.keyboard.press(key)

    def submit(self):
        expect(self.page.locator(".lt :is(button, input, textarea, select, h1):focus")).to_have_count(1)
        self.submitted = self.key
        self.use(self.next, "Enter")

    def wait_for_next_page(self):
        expect(self.root).not_to_have_attribute("data-key", self.submitted)

    def answer(self):
        self.listen()
        self.fill_in()
        self.submit()
        self.wait_for_next_page()

    def look(self, name):
        """Nothing may stick out sideways, or trouble axe-core. Pictures go to the folder EEGSPEECH_SCREENSHOTS."""
        overflow = (
            "[...document.querySelectorAll('.lt *')].some(n => n.getBoundingClientRect().right > innerWidth)"
        )
        assert not self.page.evaluate(overflow)
        self.page.evaluate(
            "document.getAnimations().forEach(one => one.effect.target.closest('.lt') && one.finish())"
        )
        violations = Axe().run(self.page).response["violations"]
        assert [one for one in violations if one["impact"] in ("serious", "critical")] == []
        if folder := os.environ.get("EEGSPEECH_SCREENSHOTS"):
            path = Path(folder) / f"{name}-{'phone' if self.on_phone else 'desktop'}.png"
            self.page.screenshot(path=path, animations="disabled")
