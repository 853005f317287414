"""Reading a study: the BIDS data set that recording, simulation and import all write."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from studyio.errors import UserError
from studyio.events import Event, read_events
from studyio.files import check_format_version, read_json

if TYPE_CHECKING:
    import mne

# Version 2 adds the BIDS entity `acq` to names. A study without it stays at version 1.
FORMAT_VERSION = 2
FORMAT_FILE = "code/eegspeech.json"

Track = Literal["microphone", "playback"]
_HEADER_NAME = re.compile(r"sub-([^_]+)_ses-([^_]+)_task-([^_]+)(?:_acq-([^_]+))?_run-(\d+)_eeg\.vhdr")


def bids_label(text: str, what: str) -> str:
    """A subject or session label as typed, with or without its BIDS prefix."""
    label = re.sub(r"^(sub|ses)-", "", text.strip(), flags=re.IGNORECASE)
    if not re.fullmatch(r"[A-Za-z0-9]{1,40}", label):
        example = re.sub(r"[^A-Za-z0-9]", "", label)[:40] or "01"
        raise UserError(f"The {what} '{text}' must be 1 to 40 plain letters and digits, such as '{example}'.")
    return label


def is_same_subject(label: str, other: str) -> bool:
    return label.casefold().lstrip("0") == other.casefold().lstrip("0")


def matching_subject(typed: str, known: Sequence[str], where: Path) -> str:
    """The known label that a user means: `1` and `sub-01` both name `01`."""
    label = bids_label(typed, "subject")
    matches = [name for name in known if is_same_subject(name, label)]
    if not matches:
        raise UserError(f"{where} has no subject '{label}'. Its subjects are: {', '.join(known)}.")
    return label if label in matches else matches[0]


def task_label(name: str) -> str:
    """The BIDS task of a protocol's name: `listen-speak` is `listenspeak`."""
    return re.sub(r"[^a-z0-9]", "", name.lower())[:40] or "speech"


@dataclass(frozen=True, order=True)
class Recording:
    """One run of one task. It says where its files are, whether or not they exist yet."""

    root: Path
    subject: str
    session: str
    task: str
    run: int
    acquisition: str = ""

    @property
    def name(self) -> str:
        acquisition = f"_acq-{self.acquisition}" if self.acquisition else ""
        return f"sub-{self.subject}_ses-{self.session}_task-{self.task}{acquisition}_run-{self.run:02d}"

    def _under(self, *top: str) -> Path:
        return self.root.joinpath(*top, f"sub-{self.subject}", f"ses-{self.session}")

    def file(self, ending: str) -> Path:
        """A BIDS file of the recording, such as `events.tsv` or `eeg.vhdr`."""
        return self._under() / "eeg" / f"{self.name}_{ending}"

    def source_file(self, ending: str) -> Path:
        """An untouched original under `sourcedata/`, such as `eeg.xdf`."""
        return self._under("sourcedata") / f"{self.name}_{ending}"

    def derivative(self, kind: str, ending: str) -> Path:
        return self._under("derivatives", kind) / f"{self.name}_{ending}"

    def audio_file(self, track: Track) -> Path:
        """Sound on the EEG's clock: second zero is the first EEG sample."""
        return self.derivative("audio", f"{track}.flac")

    def quality_report(self) -> Path:
        return self.derivative("quality", "quality.html")

    def exists(self) -> bool:
        return self.file("eeg.vhdr").exists()

    @cached_property
    def sidecar(self) -> dict[str, Any]:
        return read_json(self.file("eeg.json"))

    @property
    def simulated(self) -> bool:
        return bool(self.sidecar.get("Simulated"))

    @property
    def details(self) -> dict[str, Any]:
        """What the writer knew about the recording's origin, such as clock drift and losses."""
        return self.sidecar.get("Provenance", {})

    def events(self) -> list[Event]:
        return read_events(self.file("events.tsv")) if self.file("events.tsv").exists() else []

    def read_raw(self) -> "mne.io.BaseRaw":
        """The EEG, not yet loaded, with channel types, bad channels and positions."""
        import mne_bids

        path = mne_bids.get_bids_path_from_fname(self.file("eeg.vhdr"), verbose="error")
        try:
            return mne_bids.read_raw_bids(path.update(root=self.root), verbose="error")
        except (OSError, ValueError, RuntimeError, KeyError) as error:
            raise UserError(
                f"{self.name} in {self.root} cannot be read ({error}). Import it again."
            ) from None


class Study:
    def __init__(self, root: Path | str) -> None:
        self.root = Path(root)
        if not (self.root / FORMAT_FILE).is_file():
            reason = "is not an eegspeech study" if self.root.exists() else "does not exist"
            raise UserError(f"{root} {reason}. Make a study with `eegspeech run`, `simulate` or `import`.")
        check_format_version(
            read_json(self.root / FORMAT_FILE).get("format_version"), FORMAT_VERSION, self.root
        )

    def recordings(self) -> list[Recording]:
        return find_recordings(self.root)


def find_recordings(root: Path) -> list[Recording]:
    names = (_HEADER_NAME.fullmatch(path.name) for path in root.glob("sub-*/ses-*/eeg/*_eeg.vhdr"))
    return sorted(Recording(root, n[1], n[2], n[3], int(n[5]), n[4] or "") for n in names if n)
