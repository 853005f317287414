"""Where a model of the user's own imports its base from."""

from decoding.decoder import Decoder, Output, Shape
from decoding.fitting import Fitting

__all__ = ["Decoder", "Fitting", "Output", "Shape"]
