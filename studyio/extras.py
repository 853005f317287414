"""Tell a user which extra is needed, before its heavy imports fail."""

from importlib.util import find_spec

from studyio.errors import UserError

_MODULES = {
    "study": ("mne", "mne_bids", "pybv", "pyxdf", "espeakng_loader"),
    "live": ("pylsl", "mne_bids"),
    "lab": ("psychopy", "pylsl", "sounddevice", "mne_bids"),
    "train": ("torch", "librosa", "numba", "sklearn", "safetensors", "mne_bids"),
    "voices": ("onnx", "onnxruntime", "huggingface_hub"),
    "speech": ("transformers", "torch", "onnx", "onnxruntime", "huggingface_hub"),
    "survey": ("streamlit", "sqlalchemy", "rapidfuzz"),
    "cluster": ("distributed", "dask_jobqueue"),
}


def require(*extras: str) -> None:
    missing = {name: extra for extra in extras for name in _MODULES[extra] if find_spec(name) is None}
    if missing:
        wanted = ",".join(dict.fromkeys(missing.values()))
        raise UserError(
            f"This command needs {', '.join(missing)}, which this Python does not have. "
            f'Run: pip install "eegspeech[{wanted}]" (in a clone: pip install ".[{wanted}]")'
        )
