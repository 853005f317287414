"""The bytes of a page's sounds, which tell nothing about where they came from."""

import io

import numpy as np
import soundfile

from listening_test.design import clip_path
from listening_test.signals import BURST_RATE, huggins_bursts
from listening_test.survey import Survey


def sound_bytes(survey: Survey, key: str, slot: int) -> bytes | None:
    """One sound of a page that is still open, as WAV; None for any other.

    WAV, because the size of a compressed file would give an anchor away.
    """
    with survey.store.reading() as records:
        found = records.steps(key=key, answered_at=None) if key.isalnum() else []
    if not found or not 0 <= slot < len(found[0].plays):
        return None
    layout = found[0].layout
    if "rounds" in layout:
        samples, rate = huggins_bursts(*layout["rounds"][slot]) * 2**15, BURST_RATE
    else:
        samples, rate = soundfile.read(clip_path(survey.folder, layout["clips"][slot]), dtype="int16")
    # Inaudible dither, so that the hidden reference is never the same bytes as the open one.
    dither = np.random.default_rng().integers(0, 2, samples.shape)
    content = io.BytesIO()
    soundfile.write(content, (samples + dither).astype(np.int16), rate, format="WAV", subtype="PCM_16")
    return content.getvalue()
