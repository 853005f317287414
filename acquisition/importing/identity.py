"""Whose recording it is, and which of theirs. What neither the data nor a flag says stays open."""

import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

from acquisition.importing.options import ImportOptions
from studyio.errors import UserError, suggest
from studyio.study import bids_label


@dataclass(frozen=True)
class Identity:
    subject: str | None = None
    session: str | None = None
    task: str | None = None
    run: int | None = None
    acquisition: str | None = None

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in vars(self).items() if value is not None)

    def or_else(self, other: "Identity") -> "Identity":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return Identity(*(fallback if own is None else own for own, fallback in pairs))


def plain_label(text: str) -> str | None:
    """A label in data that the user cannot well edit, cut down to what BIDS allows."""
    return re.sub(r"(?i)^(sub|ses)-|[^a-z0-9]", "", text)[:40] or None


def entities(path: Path) -> dict[str, str]:
    """The BIDS entities in a file's name."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9]+)(?=[_.]|-epo\.)", path.name))


def of_file_name(path: Path) -> Identity:
    named = entities(path)
    subject, session = (bids_label(named[k], k) if k in named else None for k in ("sub", "ses"))
    run = int(named["run"]) if named.get("run", "").isdigit() else None
    return Identity(subject, session, named.get("task"), run, named.get("acq"))


def of_flags(options: ImportOptions) -> Identity:
    subject = bids_label(options.subject, "subject") if options.subject else None
    session = bids_label(options.session, "session") if options.session else None
    return Identity(subject, session, options.task or None, options.run)


def with_flags(own: Sequence[Identity], options: ImportOptions, where: Path) -> list[Identity | None]:
    """Of several subjects or runs, a flag chooses one, and the others are None. A single one it renames."""
    flags, kept = of_flags(options), [True] * len(own)
    for key in ("subject", "session", "run"):
        labels = list(dict.fromkeys(getattr(each, key) for each, k in zip(own, kept, strict=True) if k))
        if (wanted := getattr(flags, key)) is not None and len(labels) > 1:
            if wanted not in (labels := [wanted if label is None else label for label in labels]):
                raise UserError(f"{where} has no {key} '{wanted}'. {suggest(str(wanted), map(str, labels))}")
            kept = [k and getattr(each, key) in (wanted, None) for each, k in zip(own, kept, strict=True)]
    return [flags.or_else(each) if k else None for each, k in zip(own, kept, strict=True)]
