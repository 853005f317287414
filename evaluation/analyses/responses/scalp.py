"""A run's channels as MNE needs them, for topographies, neighbours and Evoked files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from scipy import sparse

from decoding.cleaning.channels import electrode_positions
from decoding.run import Run
from evaluation.data.predictions import Prediction
from studyio.phrases import some

_FEWEST_FOR_A_MAP = 4
# In SDs of the median channel. The noise in such a channel's response would set every scale and peak.
_NOISY_SD = 4


@dataclass(frozen=True)
class Scalp:
    """The arrays say of each channel whether its position is known, and whether it is far noisier than most."""

    info: mne.Info
    is_placed: np.ndarray
    is_noisy: np.ndarray

    @classmethod
    def of(cls, run: Run, predictions: Sequence[Prediction]) -> "Scalp":
        shape = predictions[0].model.decoder.shape
        sd = np.mean([one.example.scale.sd for one in predictions], axis=0)
        # A constant channel has the SD 1, which no EEG has in volts.
        is_noisy = (sd > _NOISY_SD * np.median(sd)) & (sd < 1)
        recorded = next(iter(run.corpus.preprocessed.values())).recording.read_raw().info
        positions = electrode_positions(recorded, shape.channels)
        is_placed = np.isfinite(positions).all(axis=1)
        # MNE cannot draw two channels in one place, such as T3 beside T7.
        is_placed[np.setdiff1d(range(len(positions)), np.unique(positions, axis=0, return_index=True)[1])] = (
            False
        )
        info = mne.create_info(list(shape.channels), shape.rate, "eeg")
        if is_placed.any():
            places = {
                name: at
                for name, at, known in zip(shape.channels, positions, is_placed, strict=True)
                if known
            }
            montage = mne.channels.make_dig_montage(places, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
        info["description"] = "simulated" if run.simulated else None
        return cls(info, is_placed, is_noisy)

    @property
    def remarks(self) -> list[str]:
        """What the figures lack, and how to get it."""
        unplaced = (
            "Topographies need the places of at least four channels: import with --channels or --montage."
        )
        noisy = (
            f"Channels with over {_NOISY_SD} times the usual SD are drawn as 0 and set no peak: "
            f"{some(np.array(self.info.ch_names)[self.is_noisy], 8)}. The tests and the Evoked files have them. "
            "Cleaning can repair them, with cleaning.repair_bad_channels or cleaning.ica."
        )
        return [*[unplaced] * (not self.has_map), *[noisy] * bool(self.is_noisy.any())]

    def shown(self, values: np.ndarray) -> np.ndarray:
        """Of an array that ends in channels."""
        return np.where(self.is_noisy, 0, values)

    @property
    def has_map(self) -> bool:
        return int(self.is_placed.sum()) >= _FEWEST_FOR_A_MAP

    @property
    def _placed(self) -> mne.Info:
        return mne.pick_info(self.info, np.flatnonzero(self.is_placed))

    def draw(self, axes: Axes, values: np.ndarray, limit: float) -> ScalarMappable:
        return mne.viz.plot_topomap(
            values[self.is_placed],
            self._placed,
            axes=axes,
            vlim=(-limit, limit),
            cmap="RdBu_r",
            contours=0,
            res=48,
            show=False,
        )[0]

    def adjacency(self) -> sparse.coo_array:
        """A channel whose place is unknown has no neighbour."""
        neighbours = np.eye(len(self.is_placed), dtype=bool)
        if self.has_map:
            with mne.use_log_level("error"):
                found = mne.channels.find_ch_adjacency(self._placed, "eeg")[0]
            neighbours[np.ix_(self.is_placed, self.is_placed)] |= found.toarray() > 0
        return sparse.coo_array(neighbours)

    def write_evoked(
        self, folder: Path, by_subject: Mapping[str, Mapping[str, np.ndarray]], lags: Sequence[int]
    ) -> None:
        """A file for each subject and one for their mean, of (lags, channels) in volts by their comment."""
        names = next(iter(by_subject.values()))
        mean = {name: np.mean([own[name] for own in by_subject.values()], axis=0) for name in names}
        files = {f"sub-{subject}": (own, 1) for subject, own in by_subject.items()}
        for stem, (own, n_averaged) in (files | {"grand-average": (mean, len(by_subject))}).items():
            first_s = lags[0] / self.info["sfreq"]
            evoked = [
                mne.EvokedArray(values.T, self.info, first_s, name, n_averaged, verbose="error")
                for name, values in own.items()
            ]
            mne.write_evokeds(folder / f"{stem}-ave.fif", evoked, verbose="error")
