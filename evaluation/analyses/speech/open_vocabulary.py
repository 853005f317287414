"""Whisper as a listener with no word list. It writes fluent text for noise, so no figure of it stands alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from rapidfuzz.distance import LCSseq, Levenshtein

from evaluation.analyses.speech.sections import condition_label
from evaluation.analyses.speech.summary import estimate
from evaluation.findings import Findings, Section, Table
from evaluation.metrics.sound import Sound
from evaluation.statistics.intervals import Design
from speech_models.espeak import guess_language
from studyio.clips import REFERENCE
from studyio.phrases import listed
from studyio.words import words_of

_MEASURES = {"words_correct": ("Words correct ↑", (0.0, 1.0)), "wer": ("WER ↓", (0.0, np.inf))}
NO_TEXT = "Whisper was not used: it needs sound, and the text of the speech."
_N_EXAMPLES, _MOST_SHOWN = 5, 120


class WhisperListener:
    """Without a `language`, each text's script tells it, and Latin letters mean English."""

    def __init__(self, model: str, language: str | None = None) -> None:
        from speech_models.whisper import load_whisper

        self._whisper, self._language = load_whisper(model), language
        self._whisper.opening(language or "en")
        self.record = self._whisper.files.record
        self._rows: list[dict[str, Any]] = []

    def hear(self, item: str, text: str, sounds: Mapping[str, Sound]) -> None:
        """`sounds` are by condition."""
        language = self._language or guess_language(text)
        heard = {name: self._whisper.transcript(sound.samples, language) for name, sound in sounds.items()}
        normalised = self._whisper.english_normaliser if language.casefold().startswith("en") else str
        wanted = words_of(normalised(text)) or words_of(text)
        given = {name: words_of(normalised(each)) for name, each in heard.items()}
        self._rows.append(
            {"item": item, "text": text, "language": language, "n_words": len(wanted), "heard": heard}
            | {
                "words_correct": {
                    name: LCSseq.similarity(wanted, own) / len(wanted) for name, own in given.items()
                }
            }
            | {"wer": {name: Levenshtein.distance(wanted, own) / len(wanted) for name, own in given.items()}}
        )

    def findings(self, design: Design) -> Findings:
        """`design` is of the items that were heard."""
        rows, model = self._rows, self.record
        design, conditions = (
            replace(design, weights=np.array([row["n_words"] for row in rows], float)),
            rows[0]["heard"],
        )
        measures = {
            key: {c: estimate([row[key].get(c, np.nan) for row in rows], design, bounds) for c in conditions}
            for key, (_, bounds) in _MEASURES.items()
        }
        labels = list(map(_label, conditions))
        cells = [[_MEASURES[key][0], *map(_with_interval, each.values())] for key, each in measures.items()]
        examples = [
            [row["text"][:_MOST_SHOWN], *(row["heard"].get(name, "")[:_MOST_SHOWN] for name in conditions)]
            for row in rows[:: -(-len(rows) // _N_EXAMPLES)]
        ]
        text = (
            f"{model['name']} (revision {model['revision'][:15]}) listened to {len(rows)} utterance(s) in the "
            f"language {listed(sorted({row['language'] for row in rows}))}, with no word list. It writes fluent text "
            "for any sound, so read the output's figure between the other two. In brackets are 95% intervals. "
            "Words correct is the share of the text's words that it wrote, in their order."
        )
        section = Section(
            "Whisper as a listener", [Table(["", *labels], cells), text, Table(["Text", *labels], examples)]
        )
        return Findings(
            {"whisper": {"model": model, "n_items": len(rows), **measures, "trials": rows}}, [section]
        )


def _with_interval(found: Mapping[str, Any]) -> str:
    return f"{found['value']:.3f}" + (" ({:.2f} to {:.2f})".format(*found["ci95"]) if found["n"] > 1 else "")


def _label(condition: str) -> str:
    return "Real speech" if condition == REFERENCE else condition_label(condition)


def whisper_in_short(results: Mapping[str, Any]) -> str:
    shares = (f"{_label(name)} {each['value']:.3f}" for name, each in results["words_correct"].items())
    return f"Words correct by Whisper: {', '.join(shares)}"
