"""The bytes of a page's sounds, which tell nothing about where they came from."""

import io
import secrets

import numpy as np
import soundfile

from listening_test.design import clip_path
from listening_test.signals import BURST_RATE, huggins_bursts
from listening_test.survey import Survey

# In a FLAC file: where the checksum of the samples lies, which ends the first metadata block.
_CHECKSUM = slice(26, 42)
_LAST_BLOCK, _APPLICATION_BLOCK = 0x80, 2


def sound_bytes(survey: Survey, key: str, slot: int, *, as_flac: bool = False) -> bytes | None:
    """One sound of a page that is open or upcoming, as WAV or FLAC; None for any other."""
    with survey.store.reading() as records:
        found = records.steps(key=key, answered_at=None) if key.isalnum() else []
    if not found or not 0 <= slot < len(found[0].plays):
        return None
    layout = found[0].layout
    if "rounds" in layout:
        samples, rate = huggins_bursts(*layout["rounds"][slot]) * 2**15, BURST_RATE
    else:
        files = [clip_path(survey.folder, clip) for clip in layout["clips"]]
        if as_flac:
            return _padded(files[slot].read_bytes(), max(file.stat().st_size for file in files))
        samples, rate = soundfile.read(files[slot], dtype="int16")
    # Inaudible dither, so that the hidden reference is never the same bytes as the open one.
    dithered = samples + np.random.default_rng().integers(0, 2, samples.shape)
    content = io.BytesIO()
    soundfile.write(content, dithered.astype(np.int16), rate, "PCM_16", format="FLAC" if as_flac else "WAV")
    return content.getvalue()


def _padded(flac: bytes, size: int) -> bytes:
    """Random metadata brings a page's files to one size, which would otherwise give an anchor away."""
    filler = secrets.token_bytes(size - len(flac) + 20)
    block = bytes([_APPLICATION_BLOCK | flac[4] & _LAST_BLOCK]) + len(filler).to_bytes(3) + filler
    start = flac[:4] + bytes([flac[4] & ~_LAST_BLOCK]) + flac[5 : _CHECKSUM.start]
    return start + bytes(16) + block + flac[_CHECKSUM.stop :]
