"""The consent page, of which nothing is stored until it is agreed to."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from listening_test.design import Design
from listening_test.rating.answers import read_answer
from listening_test.rating.schedule import expected_minutes
from listening_test.store import Rater, Records, Step
from listening_test.wording import filled, words_in


def consent_text(design: Design, words: Mapping[str, str]) -> str:
    return filled(words["consent"], minutes=expected_minutes(design))


def _terms(design: Design, language: str | None) -> dict[str, str]:
    words = words_in(design, language)
    return {
        "text": f"{consent_text(design, words).strip()}\n\n{words['consent_agree']}",
        "information_url": design.settings.information_url or "",
    }


def take_consent(
    design: Design, records: Records, rater: Rater, report: Mapping[str, Any], now: float
) -> tuple[Rater, Step]:
    """The rater's first step: stored if `report` agrees to it, and else only the page to show."""
    if report.get("language") in list(design.wording):
        rater = replace(rater, language=report["language"])
    cap = design.settings.max_raters
    if records.is_closed() or (cap and records.n_places_taken() >= cap):
        return rater, Step(rater.number, 0, "closed", now, key="closed")
    # The key changes with the terms, so that nobody agrees to a text other than the one on their screen.
    about = [design.id, rater.participant or rater.token, [_terms(design, name) for name in design.wording]]
    key = hashlib.sha256(json.dumps(about).encode()).hexdigest()[:32]
    step = Step(rater.number, 0, "consent", now, layout={"revision": design.revision})
    answer = read_answer(design, step, report.get("replies"))
    if report.get("key") != key or answer is None:
        return rater, replace(step, key=key)
    language = rater.language or design.default_language
    rater = replace(rater if rater.number else records.add_rater(rater.participant), language=language)
    records.set_language(rater, language)
    step = replace(step, rater=rater.number, answered_at=now, answer=answer | _terms(design, language))
    records.add_step(step)
    return rater, step
