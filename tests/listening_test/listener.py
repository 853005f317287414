"""Clips whose word and condition can be told by ear, and a listener that goes by the sound alone.

A word is a pitch, and a condition is a second tone. So a vote lands on the right clip only if the
right sound was served for it.
"""

import io

import numpy as np
import soundfile

from listening_test.rating.admission import admit
from listening_test.rating.playback import sound_bytes
from listening_test.rating.screens import screen_for
from listening_test.rating.sitting import advance
from studyio.audio import write_audio
from studyio.clips import Clip, RunClips, write_clips

RATE = 24_000
PITCHES = {"apple": 300, "river": 400, "脑电": 500, "window": 600}
MARKS = {"reference": 1500, "decoded": 2000, "mismatched_eeg": 2500}
MOS = {"reference": 5, "decoded": 3, "mismatched_eeg": 2}
MUSHRA = {"reference": 100, "anchor_7000hz": 80, "decoded": 55, "mismatched_eeg": 30, "anchor_3500hz": 10}


def sound_of(word, condition, seconds=0.3, gain=0.1):
    time = np.arange(round(seconds * RATE)) / RATE
    tones = {PITCHES[word]: 1.0, MARKS[condition]: 0.3, 5000: 0.1, 9000: 0.1}
    return gain * sum(level * np.sin(2 * np.pi * hz * time) for hz, level in tones.items())


def write_run(folder, *, subjects=("01", "02"), simulated=True, seconds=0.3):
    """The decoder says the right word, and its control the next one."""
    words, clips = list(PITCHES), []
    for subject in subjects:
        for index, word in enumerate(words):
            for number, condition in enumerate(MARKS):
                said = words[(index + 1) % 4] if condition == "mismatched_eeg" else word
                file = folder / "audio" / f"sub{subject}_trial{index}_{condition}.wav"
                write_audio(file, sound_of(said, condition, seconds, gain=0.3 / 5**number), RATE)
                item = f"sub{subject}_trial{index}"
                clips.append(Clip(file.relative_to(file.parent), item, condition, subject, word))
    write_clips(folder / "audio", RunClips("ridge-mel", simulated, words, clips))
    return folder


def hear(content):
    samples, rate = soundfile.read(io.BytesIO(content))
    if samples.ndim == 2:
        return {"burst": int(np.argmax([np.ptp(part) for part in np.array_split(np.diff(samples), 3)]))}
    power, hz = np.abs(np.fft.rfft(samples)) ** 2, np.fft.rfftfreq(len(samples), 1 / rate)

    def share(centre):
        return power[np.abs(hz - centre) < 25].sum() / power.sum()

    if share(880) > 0.1:
        is_loud = np.abs(samples[: len(samples) // 240 * 240]).reshape(-1, 240).max(axis=1) > 0.005
        return {"beeps": int((np.diff(is_loud.astype(int)) == 1).sum()), "mushra": 0}
    word = max(PITCHES, key=lambda word: share(PITCHES[word]))
    if share(PITCHES[word]) < 0.2:
        return {"word": word, "mos": 1, "mushra": 0}
    condition = max(MARKS, key=lambda condition: share(MARKS[condition]))
    lost = "anchor_3500hz" if share(5000) < 1e-4 else "anchor_7000hz" if share(9000) < 1e-4 else None
    return {"word": word, "mos": MOS[condition], "mushra": MUSHRA[lost or condition]}


def honest_replies(screen, sounds):
    heard = [hear(content) for content in sounds]
    if screen["view"] == "headphones":
        return [one["burst"] for one in heard]
    if screen["view"] == "mushra":
        return [one["mushra"] for one in heard[1:]]
    if len(heard) == 3:
        return [int(heard[2] == heard[1])]
    if len(heard) == 2:
        lead, options = heard[1]["mushra"] - heard[0]["mushra"], screen["questions"][0]["options"]
        if not screen["questions"][0]["is_scale"]:
            return [int(lead > 0)]
        if len(options) == 7:
            return [3 - int(np.sign(lead) * min(np.ceil(abs(lead) / 30), 3))]
        heard = heard[1:]
    replies = []
    for question in screen["questions"]:
        if question["type"] == "agree":
            replies.append(0)
        elif question["type"] == "note":
            replies.append("")
        elif question["type"] == "text":
            replies.append(str(heard[0].get("beeps") or heard[0]["word"].upper() + "!"))
        elif "beeps" in heard[0] or question["is_scale"]:
            numbers = [option["number"] for option in question["options"]]
            replies.append(numbers.index(heard[0].get("beeps") or heard[0]["mos"]))
        else:
            labels = [option["label"] for option in question["options"]]
            replies.append(labels.index(heard[0]["word"]) if heard[0]["word"] in labels else 0)
    return replies


class Sitting:
    """One rater, without a browser. `clock` is moved on by the time that listening takes."""

    def __init__(self, survey, clock, query=None):
        self.survey, self.clock = survey, clock
        self.rater = admit(survey, query or {})
        self.screens = []
        self.send(None)

    def send(self, report):
        self.rater, self.steps = advance(self.survey, self.rater, report)
        self.screen = screen_for(self.survey.design, self.rater, self.steps)
        self.screens.append(self.screen)

    def sounds(self):
        slots = range(len(self.screen["plays"]))
        return [sound_bytes(self.survey, self.screen["key"], slot, as_flac=True) for slot in slots]

    def report(self, replies):
        count = len(self.screen["sounds"])
        return {"key": self.screen["key"], "plays": [1] * count, "heard": [True] * count, "replies": replies}

    def answer(self, reply=honest_replies, seconds=5):
        self.clock.now += seconds
        before = self.screen["key"]
        self.send(self.report(reply(self.screen, self.sounds())))
        assert self.screen["key"] != before

    def go_to(self, kind, reply=honest_replies, seconds=5):
        while self.steps[-1].kind != kind:
            self.answer(reply, seconds)
        return self
