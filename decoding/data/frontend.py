"""All that is fitted between the EEG and the model. It is stored with the run."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from decoding.data.example import Scale
from decoding.data.frames import FeatureSettings

State = dict[str, np.ndarray]


def reduced(frames: np.ndarray, kpca: State, settings: FeatureSettings) -> np.ndarray:
    """Kernel PCA and deltas, where the recipe asks for them."""
    if settings.kpca:
        from decoding.features.kpca import apply_kpca

        frames = apply_kpca(kpca, frames)
    if settings.deltas:
        from decoding.features import add_deltas

        frames = add_deltas(frames)
    return frames.astype(np.float32, copy=False)


@dataclass(frozen=True)
class Frontend:
    """`cleaning` is by recording. `channels` and `sfreq` are those of the cleaned EEG."""

    cleaning: Mapping[str, State]
    kpca: State
    scale: Scale
    channels: tuple[str, ...]
    sfreq: float

    def arrays(self) -> dict[str, np.ndarray]:
        sections = {f"cleaning {name}": state for name, state in self.cleaning.items()}
        sections |= {"kpca": self.kpca, "scale": vars(self.scale)}
        return {
            f"{section}/{name}": array for section, state in sections.items() for name, array in state.items()
        }

    def description(self) -> dict[str, object]:
        return {"recordings": list(self.cleaning), "channels": self.channels, "sfreq": self.sfreq}

    @classmethod
    def restored(cls, arrays: State, description: Mapping) -> "Frontend":
        def section(name: str) -> State:
            return {
                key[len(name) + 1 :]: array for key, array in arrays.items() if key.startswith(f"{name}/")
            }

        cleaning = {name: section(f"cleaning {name}") for name in description["recordings"]}
        scale = Scale(**section("scale"))
        return cls(cleaning, section("kpca"), scale, tuple(description["channels"]), description["sfreq"])
