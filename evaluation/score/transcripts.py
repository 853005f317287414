"""`score` on text: a table of transcripts, and error rates beside those of outputs that know nothing."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from evaluation.metrics.error_rates import RATES, Errors, count_errors, edit_table
from studyio.audio import AUDIO_SUFFIXES
from studyio.errors import UserError
from studyio.tables import Row, column_key, read_table
from studyio.text import plain_words, read_text, tidy

MAX_TEXTS, MAX_TEXT_LENGTH = 100_000, 20_000
CONTROLS = {"mismatched": "the output for another utterance", "best_constant": "the best constant sentence"}
_N_CONSTANTS = 100
_ALIASES = dict.fromkeys(
    ("item", "file", "filename", "file_name", "trial", "name", "utterance", "utt_id"), "id"
)
_ALIASES |= dict.fromkeys(
    ("sentence", "transcript", "transcription", "reference", "output", "hypothesis", "prediction"), "text"
)


def read_transcripts(path: Path) -> tuple[dict[str, str], bool]:
    """Texts by id, and whether the ids are the file's own. If not, they count its rows from 1.

    A table has the column `text` and may have `id`. A .txt file with no such header has one text a line.
    """
    rows = (path.suffix.casefold() == ".txt" and _lines(path)) or read_table(path, ["text"], _ALIASES)
    if len(rows) > MAX_TEXTS:
        raise UserError(f"{path} has more than {MAX_TEXTS:,} texts, the limit. Score it in parts.")
    has_ids, texts = any("id" in row.cells for row in rows), {}
    for number, row in enumerate(rows, start=1):
        if (name := _name(row.text("id")) if has_ids else str(number)) in texts:
            raise UserError(f"{row.where}: the id '{row['id']}' stands twice. Give each row its own.")
        if len(row["text"]) > MAX_TEXT_LENGTH:
            raise UserError(
                f"{row.where}: the text is over {MAX_TEXT_LENGTH:,} characters, the limit. Split it."
            )
        texts[name] = row["text"]
    return texts, has_ids


def _lines(path: Path) -> list[Row]:
    """An empty line is an empty text, but for those at the end. Nothing if the first line is a table's header."""
    if not (text := read_text(path).rstrip()):
        raise UserError(f"{path} is empty. Write one text a line.")
    names = [column_key(cell.strip('"')) for cell in re.split(r"[,\t;|]", text.partition("\n")[0])]
    if "text" in (_ALIASES.get(name, name) for name in names):
        return []
    return [Row(path, number, {"text": tidy(line)}) for number, line in enumerate(text.split("\n"), start=1)]


def _name(identifier: str) -> str:
    """As sound files are paired: in lower case, and without the suffix."""
    name = identifier.casefold().replace("\\", "/")
    return name.rpartition(".")[0] if name.endswith(AUDIO_SUFFIXES) else name


def errors_by_condition(
    references: Sequence[str], outputs: Sequence[str]
) -> Mapping[str, dict[str, list[Errors]]]:
    """By rate and condition, for each text. `mismatched` needs two different references."""
    contents = [plain_words(reference) for reference in references]
    conditions = {"decoded": outputs}
    if len(set(contents)) > 1:
        conditions["mismatched"] = [outputs[index] for index in _others(contents)]
    constants = [text for text, _ in Counter(contents).most_common(_N_CONSTANTS)]
    found = {}
    for rate, unit in RATES.items():
        best = constants[int(edit_table(references, constants, unit).sum(axis=0).argmin())]
        found[rate] = {
            name: [
                count_errors(reference, text, unit) for reference, text in zip(references, texts, strict=True)
            ]
            for name, texts in {**conditions, "best_constant": [best] * len(references)}.items()
        }
    return found


def _others(contents: Sequence[str]) -> np.ndarray:
    """For each text, the index of a random one that differs from it."""
    rng = np.random.default_rng(0)
    kinds = np.unique(np.array(contents, dtype=object), return_inverse=True)[1]
    order, counts = np.argsort(kinds, kind="stable"), np.bincount(kinds)
    # In sorted order each kind is one run: step from the end of one's own to anywhere before its start.
    steps = rng.integers(0, len(kinds) - counts[kinds])
    return order[(np.cumsum(counts)[kinds] + steps) % len(kinds)]
