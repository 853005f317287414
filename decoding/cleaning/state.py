"""What cleaning has fitted, as arrays alone so that it can be stored as safetensors.

description   UTF-8 JSON: format version, channel names, bad channels, mains frequency, artefacts
spatial       (output channels, input channels): repair, reference, ICA and channel choice in one
muscle        (components, input channels): gives the time courses of the muscle components
restoring     (output channels, components): puts back their slow part, which is mostly brain
ica_*         what the figure shows of the removed components
"""

import json
from typing import Any

import numpy as np

from studyio.files import check_format_version

FORMAT_VERSION = 1
State = dict[str, np.ndarray]


def pack_state(description: dict[str, Any], arrays: State) -> State:
    text = json.dumps({"format_version": FORMAT_VERSION} | description)
    contiguous = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    return contiguous | {"description": np.frombuffer(text.encode(), dtype=np.uint8).copy()}


def cleaning_summary(state: State) -> dict[str, Any]:
    """`input_channels`, `channels`, `bad_channels` (name: reason), `mains_hz` and `removed` (artefacts).

    Older runs lack `input_sfreq` and `causal_resampling`: their resampling looked ahead even with `causal`.
    """
    description = json.loads(state["description"].tobytes())
    check_format_version(description.pop("format_version", None), FORMAT_VERSION, "The fitted cleaning")
    return description
