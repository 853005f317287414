"""The CTC loss, and its need for a frame for each label."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor
from torch.nn import functional

from decoding.data.example import Example
from decoding.text.alphabet import BLANK, Alphabet
from decoding.text.recogniser import Labels
from studyio.errors import UserError, notes

_MAX_SHARE_TOO_SHORT = 0.1


def ctc_loss(logits: Tensor, n_frames: Tensor, labels: Labels) -> Tensor:
    """The mean over examples of the loss for each label. A trial too short for its text counts as 0."""
    log_probs = logits.log_softmax(dim=-1).transpose(0, 1)
    if log_probs.device.type == "mps":  # PyTorch has no CTC loss there.
        log_probs = log_probs.cpu()
    targets, n_labels = labels.padded.to(log_probs.device), labels.lengths.cpu()
    loss = functional.ctc_loss(log_probs, targets, n_frames.cpu(), n_labels, BLANK, zero_infinity=True)
    return loss.to(logits.device)


def check_room_for_text(train: Sequence[Example], alphabet: Alphabet) -> None:
    def needed(example: Example) -> int:
        labels = alphabet.encode(example.trial.words)
        return len(labels) + sum(first == second for first, second in pairwise(labels))

    if not (short := [example for example in train if len(example) < needed(example)]):
        return
    worst = max(short, key=lambda example: needed(example) / len(example))
    problem = (
        f"{len(short)} of {len(train)} training trials have too few frames for CTC to write their text "
        f"({worst.trial.id} has {len(worst)} and needs {needed(worst)})"
    )
    if len(short) > _MAX_SHARE_TOO_SHORT * len(train):
        raise UserError(f"{problem}. Raise the frame rate, as with --set features.rate=100.")
    notes.warning(f"Note: {problem}. CTC learns nothing from them.")
