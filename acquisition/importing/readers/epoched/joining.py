"""Joining trials end to end: one recording for each subject, session, task and run."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import mne
import numpy as np

from acquisition.importing.draft import Stimulus, Unchecked
from acquisition.importing.identity import Identity, of_file_name, of_flags, with_flags
from acquisition.importing.options import ImportOptions
from acquisition.importing.readers.epoched.trial_rows import given, identities, trial_event, trial_numbers
from acquisition.importing.readers.epoched.trial_sounds import microphone_of, sound_of
from acquisition.lazy import Spool
from acquisition.streams import Channel
from acquisition.units import volts_per_unit
from studyio.errors import UserError
from studyio.events import JOIN, Event
from studyio.files import locate
from studyio.phrases import counted
from studyio.progress import progress
from studyio.tables import Row

MAX_TRIAL_CHANNELS = 1024
# For a subject, or for all: the digests of the trials that a study holds, each with its subject.
KnownTrials = Callable[[str | None], Mapping[str, str]]


@dataclass(frozen=True)
class Epoch:
    """`values` are (samples, channels). The trial is `n_samples` of them from `lead_in` on, or else the rest.

    `events` are in seconds from the first value. `features` are the stimulus's, by the name of their column.
    """

    values: np.ndarray
    channels: tuple[Channel, ...]
    lead_in: int = 0
    n_samples: int | None = None
    events: Sequence[Event] = ()
    features: Mapping[str, np.ndarray] = field(default_factory=dict)
    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Epoched:
    """A file's trials. `epochs` reads those of some rows, which share a recording and this rate."""

    path: Path
    format: str
    rows: Sequence[Row]
    sfreq: Callable[[Row], float]
    epochs: Callable[[Sequence[Row], float], Iterable[Epoch]]
    default_condition: str
    montage: mne.channels.DigMontage | None = None
    bads: Sequence[str] = ()
    mains_hz: float | None = None
    assumed: Sequence[str] = ()
    warnings: Sequence[str] = ()


class _Joined:
    """The first trial's channels are the recording's. Later trials are brought into their order and units."""

    def __init__(self, first: Row, epoch: Epoch, sfreq: float, options: ImportOptions) -> None:
        if len(epoch.channels) > MAX_TRIAL_CHANNELS:
            raise UserError(
                f"{first.where}: the EEG would have {len(epoch.channels)} channels, and the limit is "
                f"{MAX_TRIAL_CHANNELS}. Check --layout."
            )
        self._first, self._sfreq, self._options = first, sfreq, options
        self.channels, self.spool = list(epoch.channels), Spool("f8", len(epoch.channels))
        self.trials, self.others = list[tuple[Row, Event]](), list[Event]()
        self.features, self.digests = dict[str, np.ndarray](), list[str]()
        self.assumed, self.warnings = list[str](), list[str]()

    def in_order(self, row: Row, epoch: Epoch) -> Epoch:
        labels, own = [c.label for c in self.channels], [c.label for c in epoch.channels]
        if sorted(own) != sorted(labels):
            raise UserError(
                f"{row.where}: the EEG has other channels ({len(own)}) than on {row.counts} {self._first.line} "
                f"({len(labels)}). Make them alike, or give the rows different values of 'session'."
            )
        order = list(range(len(own))) if own == labels else [own.index(label) for label in labels]
        return replace(epoch, values=epoch.values[:, order], channels=tuple(epoch.channels[i] for i in order))

    def _in_one_unit(self, epoch: Epoch) -> np.ndarray:
        """Trials that state no unit are left to the check, which holds each against the others."""
        factors = np.ones(len(self.channels))
        for index, channel in enumerate(() if self._options.unit else epoch.channels):
            if channel.unit != self.channels[index].unit and (volts := volts_per_unit(channel.unit)):
                if not volts_per_unit(self.channels[index].unit):
                    self.channels[index] = replace(self.channels[index], unit=channel.unit)
                factors[index] = volts / (volts_per_unit(self.channels[index].unit) or volts)
        return epoch.values * factors

    def add(self, row: Row, number: int, epoch: Epoch, digest: str, condition: str) -> None:
        start, sfreq = self.spool.n_rows, self._sfreq
        n_samples = epoch.n_samples or len(epoch.values) - epoch.lead_in
        event = trial_event(row, number, (start + epoch.lead_in) / sfreq, n_samples / sfreq, condition)
        keys = {column: f"{column} {len(self.digests)}" for column in epoch.features}
        self.features |= {keys[column]: values for column, values in epoch.features.items()}
        self.trials.append(
            (row, replace(event, envelope_file=keys.pop("envelope_file", None), extra=event.extra | keys))
        )
        self.others += [Event(start / sfreq, 0.0, JOIN)] * bool(start)
        self.others += [replace(other, onset=other.onset + start / sfreq) for other in epoch.events]
        self.digests.append(digest)
        self.assumed += epoch.assumed
        self.warnings += epoch.warnings
        self.spool.append(self._in_one_unit(epoch))


def _as_marker(event: Event) -> Event:
    """With a mapping, it is the rules that make trials."""
    extra = dict(event.extra)
    name = extra.pop("marker", event.text) or event.trial_type
    status = event.status if event.status != "ok" else None
    return replace(event, trial_type=name, trial=None, condition=None, status=status, extra=extra)


def _recording(
    source: Epoched, rows: Sequence[Row], options: ImportOptions, known: Mapping[str, str], holders: set[str]
) -> Unchecked | None:
    """Less the trials that are `known`, whose subjects join `holders`."""
    sfreq, condition, joined = source.sfreq(rows[0]), options.condition or source.default_condition, None
    for row, number, epoch in zip(rows, trial_numbers(rows), source.epochs(rows, sfreq), strict=True):
        joined = joined or _Joined(row, epoch, sfreq, options)
        epoch = joined.in_order(row, epoch)
        digest = hashlib.sha256(np.ascontiguousarray(epoch.values, "<f4").data).hexdigest()[:16]
        if digest in known:
            holders.add(known[digest])
        else:
            joined.add(row, number, epoch, digest, condition)
    if not (joined and joined.trials):
        return None
    assumed = [*source.assumed, *dict.fromkeys(joined.assumed)]
    if n_known := len(rows) - len(joined.trials):
        assumed.append(f"{n_known} trials are in the study already, and are left out.")
    if twins := len(joined.digests) - len(set(joined.digests)):
        assumed.append(f"{twins} trials have the very same EEG as another. Check where they come from.")
    if not (options.condition or options.markers or all(given(row, "condition") for row in rows)):
        assumed.append(f"Trials with no condition are taken as '{condition}'; --condition sets another.")
    played = {
        row["audio"]: row
        for row, e in reversed(joined.trials)
        if given(row, "audio") and e.condition != "speak"
    }
    for row in played.values():
        sound_of(row)
    trials = [
        replace(event, stim_file=row["audio"])
        if row["audio"] in played and event.condition != "speak"
        else event
        for row, event in joined.trials
    ]
    microphone = microphone_of(joined.trials, joined.spool.n_rows / sfreq, assumed)
    warnings = list(dict.fromkeys(joined.warnings))
    return Unchecked(
        joined.spool.signal(),
        joined.channels,
        sfreq,
        [*joined.others, *(map(_as_marker, trials) if options.markers else trials)],
        {"format": source.format, "trial_digests": joined.digests},
        source.montage,
        source.bads,
        source.mains_hz,
        {"microphone": microphone} if microphone else {},
        has_columns=source.montage is None and source.format == "table of trials",
        assumed=assumed,
        warnings=[
            *source.warnings,
            *warnings[:5],
            *[f"And {counted(len(warnings) - 5, 'more warning')} of the kind."] * (len(warnings) > 5),
        ],
        stimuli={name: Stimulus(locate(source.path.parent, name)) for name in played},
        features=joined.features,
    )


def joined_recordings(source: Epoched, options: ImportOptions, known: KnownTrials) -> list[Unchecked]:
    # --session is for the rows that name none.
    fallback = Identity(session=of_flags(options).session).or_else(of_file_name(source.path))
    own = [identity.or_else(fallback) for identity in identities(source.rows)]
    groups: dict[tuple[Identity, float], list[Row]] = {}
    for row, identity in zip(
        source.rows, with_flags(own, replace(options, session=None), source.path), strict=True
    ):
        if identity:
            groups.setdefault((identity, source.sfreq(row)), []).append(row)
    holders = set[str]()
    found = [
        replace(recording, identity=identity)
        for (identity, _), rows in progress(list(groups.items()), "Joining each subject's trials")
        if (recording := _recording(source, rows, options, known(identity.subject), holders))
    ]
    # A table that names nobody, and has grown since its last import, is still that subject's.
    earlier = Identity(subject=holders.pop() if len(holders) == 1 else None)
    return [replace(recording, identity=recording.identity.or_else(earlier)) for recording in found]
