"""The recorder: a process of its own that writes LSL streams to XDF, and the handle that runs it."""

from acquisition.recorder.handle import Recorder
from acquisition.recorder.health import Health, StreamHealth

__all__ = ["Health", "Recorder", "StreamHealth"]
