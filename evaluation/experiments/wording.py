"""Tables as plain text in rows and columns: the page, Markdown, LaTeX and the terminal all show these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase

from decoding.data.splits import in_words
from evaluation.experiments.comparisons import Comparison
from evaluation.experiments.measures import MEASURES
from evaluation.experiments.outcomes import Outcome
from evaluation.experiments.published import Figure
from evaluation.experiments.tables import Row, ScoreTable
from evaluation.statistics.verdict import ALPHA
from studyio.phrases import counted, some

PUBLISHED = "Published (other data)"
QUICK_WARNING = (
    "A trial run of one epoch and one fold: it shows that the grid works, and its scores mean nothing."
)
STATUS_WORDS = {"failed": "failed", "impossible": "not possible on this study", "not run": "not run yet"}


@dataclass(frozen=True)
class Printed:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str]


def number(value: float, measure: str, sign: str = "") -> str:
    if not math.isfinite(value):
        return "none"
    if measure.endswith("rmse") and abs(value) < 0.1:  # In the target's units, which may be tiny.
        return f"{value:{sign}#.3g}"
    return f"{value:{sign}z.{3 if abs(value) < 10 else 2 if abs(value) < 100 else 0}f}"


def titled(title: str, outcomes: Sequence[Outcome], quick: bool) -> str:
    """In the title, so that no table can be copied without it."""
    is_simulated = any(outcome.results.get("simulated") for outcome in outcomes)
    marks = [mark for mark, applies in (("simulated", is_simulated), ("trial run", quick)) if applies]
    return f"{title} ({', '.join(marks)})" if marks else title


def measure_label(measure: str) -> str:
    return f"{MEASURES[measure].label} {'↑' if MEASURES[measure].higher_is_better else '↓'}"


def printed_scores(table: ScoreTable, quick: bool) -> Printed:
    title = titled(table.title, [outcome for row in table.rows for outcome in row.seeds], quick)
    if not table.rows:
        return Printed(title, [], [], ["No cell of this grid has that measure."])
    measures, sources, marks = table.measures, _Sources(), _Marks()
    is_one = len(measures) == 1
    lines = [
        {_heading(name): label for name, label in row.labels.items()}
        | {"Additions": marks.of(row.additions, row.published)}
        | _score_columns(row, measure_label(measures[0]) if is_one else "Score", not is_one)
        | {"Verdict" if table.is_of_verdict else "Verdict of the run": _verdict(row)}
        | {PUBLISHED: sources.cite(row.published)}
        for row in table.rows
    ]
    notes = [table.note] if table.note else []
    if not table.is_of_verdict:
        notes.append("The verdict rests on the run's main score over all of its test trials.")
    if any(len(row.seeds) > 1 for row in table.rows):
        notes.append(
            "Scores, intervals and controls are means over seeds. The verdict is the worst of any seed."
        )
    return _printed(title, lines, [*notes, *marks.notes(), *sources.notes()])


def printed_tests(comparisons: Sequence[Comparison], outcomes: Sequence[Outcome], quick: bool) -> Printed:
    sources, marks = _Sources(), _Marks()
    has_published = any(each.published for each in comparisons)
    # They would bury the tests of a grid that asks several questions.
    lines, shown = [], [each for each in comparisons if not each.has_two_measures] or comparisons
    for each in shown:
        line = {_heading(name): label for name, label in each.labels.items()}
        line |= {"A": each.first, "B": each.second, "Measure": measure_label(each.measure)}
        line |= dict.fromkeys(("B − A", "95% interval", "Units", "p (Holm)", "Gain"), "")
        if paired := each.paired:
            n_units, unit = paired.design.n_units, paired.design.unit
            line |= {
                "B − A": number(paired.change, each.measure, "+"),
                "95% interval": " to ".join(number(end, each.measure, "+") for end in paired.change_ci95),
                "Units": counted(n_units, in_words(unit)),
                "p (Holm)": f"{each.p_holm:.2g}",
                "Gain": f"{each.gain_percent:+.2f} %"
                if has_published and math.isfinite(each.gain_percent)
                else "",
            }
        line["Additions"] = marks.of(each.additions, each.published) if has_published else ""
        lines.append(line | {PUBLISHED: sources.cite(each.published), "Conclusion": each.conclusion})
    n_tests = sum(each.paired is not None for each in comparisons)
    note = (
        "Paired on the test trials that both share, and two-sided. Holm's correction covers "
        f"{counted(n_tests, 'test')}, and a difference is reliable at p < {ALPHA}. "
        "An interval is not corrected, and leaves out the luck of one training. Few trials can hide a real difference."
    )
    gain = ["Gain is the change as a share of A, and is positive where B is better."] if has_published else []
    if n_hidden := len(comparisons) - len(shown):
        note += (
            f" Not tested, and listed only in tests.csv: {counted(n_hidden, 'pair')} whose measures differ."
        )
    notes = [note, *gain, *marks.notes(), *sources.notes()]
    return _printed(titled("Paired tests", outcomes, quick), lines, notes)


def missing_cells(outcomes: Sequence[Outcome]) -> list[str]:
    """A sentence for each reason why cells have no score."""
    groups: dict[tuple[str, str], list[str]] = {}
    for outcome in outcomes:
        if outcome.status != "finished":
            groups.setdefault((outcome.status, outcome.reason), []).append(outcome.cell.title)
    return [
        f"{counted(len(titles), 'cell')} {STATUS_WORDS[status]} ({some(titles, separator='; ')})"
        + (f": {reason}" if reason else ".")
        for (status, reason), titles in groups.items()
    ]


def _heading(name: str) -> str:
    # The space keeps an axis apart from a column of ours with the same name.
    return name.removeprefix("n_").replace("_", " ").capitalize() + " "


def _score_columns(row: Row, heading: str, name_measure: bool) -> dict[str, str]:
    line = dict.fromkeys(("Measure", heading, "95% interval", "SD of seeds", "Best control"), "")
    if (score := row.score) is None:
        return line
    line |= {
        "Measure": measure_label(score.measure) * name_measure,
        heading: number(score.value, score.measure),
    }
    if score.ci95:
        line["95% interval"] = " to ".join(number(end, score.measure) for end in score.ci95)
    if row.seed_sd is not None:
        line["SD of seeds"] = number(row.seed_sd, score.measure)
    if control := row.best_control:
        line["Best control"] = f"{number(control[1], score.measure)} {control[0]}"
    return line


def _verdict(row: Row) -> str:
    n_finished = sum(outcome.status == "finished" for outcome in row.seeds)
    if not n_finished:
        return STATUS_WORDS[row.seeds[0].status]
    return row.verdict + (
        f" ({n_finished} of {len(row.seeds)} seeds ran)" if n_finished < len(row.seeds) else ""
    )


def _printed(title: str, lines: Sequence[dict[str, str]], notes: Sequence[str]) -> Printed:
    columns = [column for column in lines[0] if any(line[column] for line in lines)]
    rows = [[line[column] for column in columns] for line in lines]
    return Printed(title, [column.strip() for column in columns], rows, notes)


class _Marks:
    """Letters the additions of one table's rows."""

    def __init__(self) -> None:
        self._letters: dict[str, str] = {}
        self._beside_published = False

    def of(self, additions: Sequence[str] | None, published: Sequence[Figure]) -> str:
        if not additions:
            return "" if additions is None else "none"
        self._beside_published |= bool(published)
        for name in additions:
            n_rounds, place = divmod(len(self._letters), len(ascii_lowercase))
            self._letters.setdefault(name, ascii_lowercase[place] * (n_rounds + 1))
        return " ".join(sorted(self._letters[name] for name in additions))

    def notes(self) -> list[str]:
        if not self._letters:
            return []
        legend = "; ".join(f"({letter}) {name}" for name, letter in self._letters.items())
        caution = (
            " A row with additions is not the published method, but the published figure beside it is. "
            "--size scaled runs without them."
        )
        return [f"Additions to the published method: {legend}.{caution * self._beside_published}"]


class _Sources:
    """Numbers the sources of one table's published figures."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def cite(self, figures: Sequence[Figure]) -> str:
        numbers = self._numbers
        return "; ".join(f"{f.printed} [{numbers.setdefault(f.source, len(numbers) + 1)}]" for f in figures)

    def notes(self) -> list[str]:
        listed = " ".join(f"[{n}] {source.rstrip('.')}." for source, n in self._numbers.items())
        return (
            [f"Published figures are from other data, and do not rank our runs. {listed}"] if listed else []
        )
