"""Leak checks: ways to score without reading the brain, looked for in the stored split and the recorded EEG.

A check is a function from `Evidence` to `Check`, in a file of its own and in `LEAK_CHECKS`.
"""

from collections.abc import Callable

from evaluation.audit import label_order, muscle, overlap, recordings, repeated_order, sound, split, stems
from evaluation.data.evidence import Evidence
from evaluation.findings import Check

LEAK_CHECKS: tuple[Callable[[Evidence], Check], ...] = (
    split.check_split,
    overlap.check_overlap,
    stems.check_stems,
    label_order.check_label_order,
    repeated_order.check_repeated_order,
    recordings.check_recordings,
    sound.check_sound,
    muscle.check_muscle,
)
