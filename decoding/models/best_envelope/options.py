"""The `[options]` of `best-envelope`. Where one lists several values, inner folds choose among them."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from studyio.settings import Settings

Source = Literal["waveform", "alpha", "beta", "power", "ridge"]
Share = Annotated[float, Field(ge=0, le=1)]
Lag = Annotated[float, Field(ge=-1, le=1)]


class BestEnvelopeOptions(Settings):
    # Where the response to the speech is expected. It may fade out for an eighth of a second on each side.
    lags_s: tuple[Lag, Lag] = (0.0, 0.25)
    # Added to the EEG's spectrum, in variances of its median component.
    penalties: tuple[PositiveFloat, ...] = Field((0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0), min_length=1)
    # The shrinkage of a subject's response towards zero, and towards the time courses that subjects share.
    response_penalties: tuple[PositiveFloat, ...] = Field((0.3, 3.0, 30.0), min_length=1)
    # How much of a subject's response is taken from the mean of all subjects.
    pooling: tuple[Share, ...] = Field((0.0, 0.1, 0.25, 0.5), min_length=1)
    # A trial this long gives half of the noise covariance itself. 0 takes it from training alone.
    adaptation_s: tuple[Annotated[float, Field(ge=0)], ...] = Field((0.0, 40.0), min_length=1)
    # What is blended. Band power is never used while the subject speaks: it would follow their muscles.
    sources: tuple[Source, ...] = Field(("waveform", "alpha", "beta", "ridge"), min_length=1)
    # How much of a subject's blend is fitted on their own trials alone.
    own_blend: float = Field(0.5, ge=0, lt=1)
    # Attenuate artefacts, after the robust scaling.
    steady: bool = True
    inner_folds: int = Field(4, ge=2)

    @model_validator(mode="after")
    def _lags_in_order(self) -> Self:
        if self.lags_s[0] > self.lags_s[1]:
            raise ValueError("lags_s must be [earliest, latest]")
        return self
