"""A run's fitted models, each with its trials."""

from collections.abc import Sequence
from dataclasses import dataclass

from decoding.data.example import Example
from decoding.decoder import Decoder
from decoding.run import Run
from studyio.progress import progress


@dataclass(frozen=True, eq=False)
class FittedModel:
    decoder: Decoder
    train: Sequence[Example]
    validation: Sequence[Example]
    test: Sequence[Example]


def fitted_models(run: Run) -> list[FittedModel]:
    """In the order of `run.model_splits`. The examples' arrays stay on disk."""
    models = []
    for model_split in progress(run.model_splits, "Loading held-out data"):
        (frontend, decoder), fold = run.load(model_split), model_split.fold
        sides = (fold.train, fold.validation, fold.test)
        models.append(FittedModel(decoder, *(run.corpus.examples(parts, frontend) for parts in sides)))
    return models
