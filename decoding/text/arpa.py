"""N-gram models in the ARPA format, as KenLM and SRILM write them."""

import gzip
import math
import re
import sys
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from decoding.text.ngrams import SPACE, START, STOP, UNKNOWN, Ngram, NgramModel
from studyio.errors import UserError
from studyio.text import check_readable, plain_words, read_text

MAX_ARPA_BYTES = 50 * 2**20
_LN_10 = math.log(10)
_WRITTEN_SPACE = "<space>"
_SPECIAL = {name: name for name in (START, STOP, UNKNOWN)}
_SPECIAL |= dict.fromkeys((_WRITTEN_SPACE, "<sp>", "|", "▁", "_"), SPACE)
_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)", re.IGNORECASE)
_SECTION = re.compile(r"\\(\d+)-grams:", re.IGNORECASE)


def read_arpa(path: Path) -> NgramModel:
    """From a text file, which may be packed with gzip."""
    check_readable(path, 2**60)
    if path.stat().st_size > MAX_ARPA_BYTES:
        raise _too_large(path)
    if path.suffix.casefold() != ".gz":
        return parse_arpa(read_text(path), path)
    try:
        with gzip.open(path) as packed:
            content = packed.read(MAX_ARPA_BYTES + 1)
        if len(content) > MAX_ARPA_BYTES:
            raise _too_large(path)
        return parse_arpa(content.decode("utf-8-sig"), path)
    except (OSError, EOFError, zlib.error, UnicodeDecodeError) as error:
        raise UserError(f"{path} is not UTF-8 text packed with gzip ({error}). Unpack it first.") from None


def _too_large(path: Path) -> UserError:
    return UserError(
        f"{path} holds more than {MAX_ARPA_BYTES // 2**20} MB, the limit for a language model. "
        "Prune it, or build it with a lower order or a smaller vocabulary."
    )


def parse_arpa(text: str, where: Path | str) -> NgramModel:
    """Tokens lose their capitals and punctuation, as all text does. Of two that become one, the likelier stays."""
    log_probs: dict[Ngram, float] = {}
    backoffs: dict[Ngram, float] = {}
    plain = cache(lambda token: sys.intern(_SPECIAL.get(token.casefold()) or plain_words(token)))
    for tokens, log_prob, backoff in _entries(text, where):
        ngram = tuple(map(plain, tokens))
        if all(ngram) and (ngram not in log_probs or log_prob > log_probs[ngram]):
            log_probs[ngram] = log_prob
            if backoff:
                backoffs[ngram] = backoff
    unigrams = [value for ngram, value in log_probs.items() if len(ngram) == 1 and ngram[0] not in _SPECIAL]
    if not unigrams:
        raise UserError(f"{where} has no words or characters among its 1-grams. Name another language model.")
    # A closed vocabulary must not forbid the other words of a study outright.
    if log_probs.get((UNKNOWN,), -math.inf) < -20 * _LN_10:
        log_probs[UNKNOWN,] = max(min(unigrams), -20 * _LN_10) - _LN_10
    return NgramModel(log_probs, backoffs)


def _entries(text: str, where: Path | str) -> Iterator[tuple[list[str], float, float]]:
    lines = enumerate(map(str.strip, text.split("\n")), start=1)
    if not any(line.casefold() == "\\data\\" for _, line in lines):
        raise UserError(f"{where} is not an ARPA file: it has no \\data\\ line. Save the model as ARPA text.")
    promised: dict[int, int] = {}
    found: Counter[int] = Counter()
    order = 0
    for number, line in lines:
        if line.casefold() == "\\end\\":
            break
        if section := _SECTION.fullmatch(line):
            order = int(section[1])
        elif not order and (count := _COUNT.fullmatch(line)):
            promised[int(count[1])] = int(count[2])
        elif line and not line.startswith("#"):
            found[order] += 1
            yield _entry(line, order, f"{where}, line {number}")
    for order, n_promised in promised.items():
        if found[order] != n_promised:
            raise UserError(
                f"{where} announces {n_promised:,} {order}-grams and holds {found[order]:,}. "
                "If it was cut short, copy it again; if it was edited, correct the count under \\data\\."
            )


def _entry(line: str, order: int, where: str) -> tuple[list[str], float, float]:
    fields = line.split()
    try:
        log_prob, backoff = float(fields[0]), float(fields[-1]) if len(fields) == order + 2 else 0.0
    except ValueError:
        log_prob = backoff = math.nan
    if not (order and order < len(fields) <= order + 2 and log_prob <= 1e-4 and backoff < math.inf):
        raise UserError(
            f"{where}: {line[:60]!r} is not an n-gram. Under \\N-grams: each line has a log10 probability "
            "of at most 0, N tokens and perhaps a back-off weight. Numbers take a decimal point."
        )
    return fields[1 : order + 1], max(log_prob, -99) * _LN_10, max(backoff, -99) * _LN_10


def to_arpa(model: NgramModel) -> str:
    sections: list[list[str]] = [[] for _ in range(model.order)]
    for ngram, log_prob in model.log_probs.items():
        tokens = " ".join(_WRITTEN_SPACE if token == SPACE else token for token in ngram)
        backoff = f"\t{model.backoffs[ngram] / _LN_10:.6f}" if ngram in model.backoffs else ""
        sections[len(ngram) - 1].append(f"{log_prob / _LN_10:.6f}\t{tokens}{backoff}")
    lines = ["\\data\\", *(f"ngram {order}={len(each)}" for order, each in enumerate(sections, start=1))]
    for order, entries in enumerate(sections, start=1):
        lines += ["", f"\\{order}-grams:", *entries]
    return "\n".join([*lines, "", "\\end\\", ""])
