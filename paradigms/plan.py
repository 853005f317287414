"""The trial plan: a seeded, balanced order with every gap drawn before the session begins."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from paradigms.prompts import Prompt, Question
from paradigms.protocol import QUESTION_PHASE, Protocol
from studyio.errors import UserError, notes

MAX_TRIALS = 20_000
PRACTICE_BLOCK = 0
LEAD_IN_S = 1.0

# Scripts that are written without spaces: kana, and Chinese characters.
_UNSPACED = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]{2}")
_PUNCTUATION = ".,;:!?\"'“”‘’()«»¿¡،؟।"


@dataclass(frozen=True)
class Trial:
    """`phases_s` has each phase's length, or its limit where a key or the voice ends it. The gap follows."""

    number: int
    block: int
    prompt: int
    text: str
    phases_s: dict[str, float]
    gap_s: float
    noise_db: float | None = None
    question: Question | None = None

    @property
    def is_practice(self) -> bool:
        return self.block == PRACTICE_BLOCK


def make_plan(
    protocol: Protocol, prompts: Sequence[Prompt], sound_s: Sequence[float], subject: str, session: str = "01"
) -> list[Trial]:
    """The same protocol, subject and session always give the same plan."""
    order = protocol.order
    if (n_trials := order.repeats * len(prompts)) > MAX_TRIALS:
        raise UserError(
            f"The plan has {n_trials:,} trials, and the limit is {MAX_TRIALS:,}. Lower order.repeats."
        )
    rng = np.random.default_rng([protocol.seed, zlib.crc32(f"{subject}/{session}".encode())])
    shuffling, timing, asking, levelling = rng.spawn(4)
    sequence = _rounds(len(prompts), order.repeats, shuffling if order.shuffle else None)
    blocks = [1 + index // (order.block_size or len(prompts)) for index in range(n_trials)]
    levels = _block_levels(protocol, blocks[-1], levelling)
    questions = _questions(protocol, prompts, sequence, asking)
    practice = [(PRACTICE_BLOCK, index % len(prompts), None) for index in range(order.practice_trials)]
    trials = []
    for number, (block, prompt, question) in enumerate(
        [*practice, *zip(blocks, sequence, questions, strict=True)], 1
    ):
        phases_s = {
            name: _draw(phase.duration_s, timing) if phase.duration_s else sound_s[prompt]
            for name, phase in protocol.phases.items()
        }
        if question:
            phases_s[QUESTION_PHASE] = protocol.questions.limit_s
        gap_s, noise_db = _draw(order.gap_s, timing), levels[max(block - 1, 0)]
        trials.append(Trial(number, block, prompt, prompts[prompt].text, phases_s, gap_s, noise_db, question))
    return trials


def _draw(limits_s: Sequence[float], rng: np.random.Generator) -> float:
    return round(float(rng.uniform(limits_s[0], limits_s[1])), 3)


def _rounds(n_prompts: int, n_rounds: int, rng: np.random.Generator | None) -> list[int]:
    """Every prompt once in each round, and never twice in a row."""
    sequence: list[int] = []
    for _ in range(n_rounds):
        this = rng.permutation(n_prompts).tolist() if rng else list(range(n_prompts))
        if rng and n_prompts > 2 and sequence and this[0] == sequence[-1]:
            other = int(rng.integers(1, n_prompts))
            this[0], this[other] = this[other], this[0]
        sequence += this
    return sequence


def _block_levels(protocol: Protocol, n_blocks: int, rng: np.random.Generator) -> list[float | None]:
    levels = (None,) if protocol.noise.kind == "none" else protocol.noise.levels_db
    if n_blocks % len(levels):
        notes.warning(
            f"Note: {len(levels)} noise levels do not share {n_blocks} blocks evenly. "
            "Change order.repeats or order.block_size to balance them."
        )
    sequence = _rounds(len(levels), -(-n_blocks // len(levels)), rng if protocol.order.shuffle else None)
    return [levels[index] for index in sequence]


def _words(text: str) -> list[str]:
    """The longer words, which carry the meaning."""
    words = _UNSPACED.findall(text) or [word.strip(_PUNCTUATION) for word in text.split()]
    return [word for word in words if len(word) >= min(5, max(map(len, words)))]


def _questions(
    protocol: Protocol, prompts: Sequence[Prompt], sequence: Sequence[int], rng: np.random.Generator
) -> list[Question | None]:
    """One in each equal segment of the session, so that attention is never left alone for long."""
    questions: list[Question | None] = [None] * len(sequence)
    if not protocol.questions.share:
        return questions
    written = any(prompt.question for prompt in prompts)
    places = [index for index, prompt in enumerate(sequence) if prompts[prompt].question or not written]
    n_questions = min(len(places), max(1, round(protocol.questions.share * len(sequence))))
    vocabulary = sorted({word for prompt in prompts for word in _words(prompt.text)})
    for segment, turn in zip(np.array_split(places, n_questions), rng.permutation(n_questions), strict=True):
        place = int(rng.choice(segment))
        prompt = prompts[sequence[place]]
        absent = [word for word in vocabulary if word.casefold() not in prompt.text.casefold()]
        is_yes = bool(turn % 2 == 0 or not absent)
        word = str(rng.choice(_words(prompt.text) if is_yes else absent))
        questions[place] = prompt.question or Question(
            protocol.wording.question.replace("{word}", word), is_yes
        )
    return questions


def settling_s(protocol: Protocol) -> float:
    """The quiet time before a block's first trial, in which the noise reaches its level."""
    return LEAD_IN_S + (protocol.noise.fade_s if protocol.noise.kind != "none" else 0.0)


def duration_s(protocol: Protocol, trials: Sequence[Trial]) -> float:
    """With every phase at its limit, and without the time that people take to press a key."""
    changes = [before for before, after in pairwise(trials) if before.block != after.block]
    breaks_s = protocol.order.break_s * sum(not before.is_practice for before in changes)
    trials_s = sum(sum(trial.phases_s.values()) + trial.gap_s for trial in trials)
    return round(trials_s + breaks_s + (len(changes) + 1) * settling_s(protocol), 3)


def plan_summary(protocol: Protocol, trials: Sequence[Trial]) -> dict[str, Any]:
    def entry(trial: Trial) -> dict[str, Any]:
        return {
            "trial": trial.number,
            "block": trial.block,
            "text": trial.text,
            "phases": list(trial.phases_s),
            "durations_s": [round(length_s, 3) for length_s in trial.phases_s.values()],
            "gap_s": trial.gap_s,
            "noise_level": trial.noise_db,
            "question": trial.question and trial.question.text,
        }

    return {
        "protocol": protocol.name,
        "duration_s": duration_s(protocol, trials),
        "practice": [entry(trial) for trial in trials if trial.is_practice],
        "trials": [entry(trial) for trial in trials if not trial.is_practice],
    }


def plan_text(protocol: Protocol, trials: Sequence[Trial]) -> str:
    lines = ["trial  block     noise    length  text"]
    for trial in trials:
        block = "practice" if trial.is_practice else trial.block
        noise = "-" if trial.noise_db is None else f"{trial.noise_db:g} dB"
        length_s = sum(trial.phases_s.values()) + trial.gap_s
        asked = f"  [{trial.question.text}]" if trial.question else ""
        lines.append(f"{trial.number:5}  {block:<8}  {noise:<7}  {length_s:4.1f} s  {trial.text}{asked}")
    n_practice = sum(trial.is_practice for trial in trials)
    minutes, seconds = divmod(round(duration_s(protocol, trials)), 60)
    practice = f", after {n_practice} for practice" if n_practice else ""
    return "\n".join(
        [
            *lines,
            f"\n{protocol.name}: {len(trials) - n_practice} trials in {trials[-1].block} blocks{practice}.",
            f"Each trial: {', '.join(protocol.phases)}.",
            f"Up to {minutes} min {seconds} s, not counting waits for a key.",
        ]
    )
