"""The report sections that every recipe has: the score beside its controls, and how it was trained."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from decoding.run import Run
from evaluation.assessment import Assessment
from evaluation.findings import Check, Plot, Section, Table
from evaluation.metrics.metric import Metric
from evaluation.report.methods import tests_in_words
from evaluation.report.training_plots import training_plots
from evaluation.statistics.verdict import Comparison
from studyio.pages import ACCENT, MUTED, new_figure

_HELD_OUT = {
    "trial": "Whole trials are held out.",
    "block": "Whole blocks of trials are held out.",
    "run": "Whole runs are held out.",
    "session": "Whole sessions are held out.",
    "subject": "Whole subjects are held out.",
    "sentence": "Sentences are held out, together with all that share their stem or their sound.",
    "stretch": "The same time segment of the stimulus is held out of every trial and subject, with a gap at its edges.",
    "unseen": "Subjects and sentences are held out at once.",
}


def span(interval: tuple[float, float]) -> str:
    return f"{interval[0]:.3f} to {interval[1]:.3f}"


def _p_text(p_value: float) -> str:
    return "< 0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def score_sections(
    assessment: Assessment, by_subject: Mapping[str, Comparison], by_test_set: Mapping[str, Comparison]
) -> list[Section]:
    metric, comparison, descriptions = assessment.task.metric, assessment.comparison, assessment.descriptions
    rows: list[list[str | float]] = [["The decoder", comparison.value, span(comparison.ci95), "", ""]]
    for name, value in comparison.controls.items():
        label = descriptions[name][0].upper() + descriptions[name][1:]
        beaten = "no" if name in comparison.unbeaten else "yes"
        rows.append(
            [label, value, span(comparison.control_ci95[name]), _p_text(comparison.p_values[name]), beaten]
        )
    explanation = (
        f"{'Higher' if metric.higher_is_better else 'Lower'} is better. {tests_in_words(assessment)}"
    )
    table = Table(["", metric.label, "95% interval", "p", "Beaten"], rows)
    sections = [Section("Score and controls", [table, explanation])]
    if by_test_set:
        sections.append(Section("By test set", [_breakdown_table("Test set", metric, by_test_set)]))
    if len(by_subject) > 1:
        plot = Plot(_subject_figure(metric, by_subject), "Bars are 95% intervals over each subject's trials.")
        sections.append(Section("By subject", [plot, _breakdown_table("Subject", metric, by_subject)]))
    return sections


def checks_section(checks: Sequence[Check]) -> Section:
    rows = [[check.title, check.status.replace("-", "\N{NO-BREAK SPACE}"), check.note] for check in checks]
    return Section("Checks", [Table(["Check", "Result", "What was done, or why not"], rows)])


def _best_control(metric: Metric, comparison: Comparison) -> float:
    return (max if metric.higher_is_better else min)(comparison.controls.values())


def _breakdown_table(heading: str, metric: Metric, breakdown: Mapping[str, Comparison]) -> Table:
    rows: list[list[str | float]] = [
        [name, each.value, span(each.ci95), _best_control(metric, each), _p_text(max(each.p_values.values()))]
        for name, each in breakdown.items()
    ]
    return Table([heading, metric.label, "95% interval", "Best control", "Largest p"], rows)


def _subject_figure(metric: Metric, by_subject: Mapping[str, Comparison]) -> Figure:
    figure = new_figure(min(max(4.5, 1.5 + 0.6 * len(by_subject)), 9), 2.8)
    axes, places = figure.subplots(), range(len(by_subject))
    axes.vlines(places, *zip(*(each.ci95 for each in by_subject.values()), strict=True), color=ACCENT)
    axes.plot(places, [each.value for each in by_subject.values()], "o", color=ACCENT, label="Decoder")
    controls = [_best_control(metric, each) for each in by_subject.values()]
    axes.plot(places, controls, "x", color=MUTED, label="Best control")
    axes.set_xticks(places, list(by_subject), rotation=90 if len(by_subject) > 16 else 0)
    axes.set(xlabel="Subject", ylabel=metric.label, xlim=(-0.5, len(by_subject) - 0.5))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def training_sections(run: Run, closed_vocabulary: bool) -> list[Section]:
    folds, cleaning = run.split.folds, run.recipe.cleaning
    rows = [[n, len(f.train), len(f.validation), len(f.test)] for n, f in enumerate(folds, start=1)]
    unit = "time segments" if run.split.name == "stretch" else "trials"
    text = _HELD_OUT[run.split.name]
    if closed_vocabulary:
        text += (
            " The vocabulary is closed: training saw the sentences or words that are tested, so the score says "
            "nothing about new ones."
        )
    if run.split.name in ("run", "session", "subject", "unseen") and (
        cleaning.ica or cleaning.repair_bad_channels
    ):
        text += (
            " Cleaning belongs to one recording, so for a held-out recording it is fitted on that recording "
            "itself, without labels. All else is fitted on training trials."
        )
    table = Table(["Fold", f"Training {unit}", "Validation", "Test"], rows)
    sections = [Section("Split", [text, table])]
    if plots := training_plots(run):
        sections.append(Section("Training", plots))
    return sections
