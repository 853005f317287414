"""Whose method a run's score is of, as `results.json`, the verdict, the report and the methods paragraph say it."""

from collections.abc import Iterator
from typing import Any

from decoding.departures import UNSORTED, PublishedMethod, published_method
from decoding.run import Run
from evaluation.assessment import Assessment
from evaluation.findings import Section, Table
from studyio.phrases import counted, listed


def method_of(run: Run, assessment: Assessment) -> PublishedMethod | None:
    decoders = {id(one.model): one.model.decoder for one in assessment.predictions}.values()
    unused = set.intersection(*(set(decoder.unused_settings()) for decoder in decoders))
    return published_method(run.recipe, unused)


def method_results(method: PublishedMethod | None) -> dict[str, Any]:
    additions = method.additions if method else ()
    return {
        "published_method": method.citation if method else None,
        "additions": [each.name for each in additions],
        "additions_off": {each.name: each.off for each in additions},
        "method_statement": _statement(method) if method else "",
    }


def _statement(method: PublishedMethod) -> str:
    if not method.additions:
        return f"This is the published method{' at another size' if method.cuts else ''}, with no additions."
    return (
        f"This is not the published method alone. It has {counted(len(method.additions), 'addition')}: "
        f"{'; '.join(each.name for each in method.additions)}."
    )


def additions_section(method: PublishedMethod) -> Section:
    rows = [[each.name, each.why, each.off_flags] for each in method.additions]
    return Section(
        "Additions to the published method",
        [
            f"The method is that of {method.citation.rstrip('.')}. With --size scaled it runs without these.",
            Table(["Addition", "What it does", "To turn it off"], rows),
        ],
    )


def method_in_words(method: PublishedMethod) -> Iterator[str]:
    """Sentences for the methods paragraph."""
    follows = "was adapted from" if method.additions else "followed"
    yield f"The method {follows} {method.citation.rstrip('.')}."
    if method.cuts:
        yield f"Its size differed from the published one in {listed(method.cuts)}."
    if not method.additions:
        yield "Nothing was added to the published method."
        return
    said = [
        each.name if each.why == UNSORTED else f"{each.name} ({each.in_settings})"
        for each in method.additions
    ]
    yield f"Unlike the published method, ours used {listed(said)}."
