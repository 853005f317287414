"""The transducer loss, the GRU and the beam search, beside peers. Run: python -m benchmarks.text_speed [RUN ...]

The search is timed on the test trials of each run folder, such as those of benchmarks.text_recognition.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from decoding.neural.compiled_gru import run_gru
from decoding.run import Run
from decoding.text.transducer_loss import transducer_loss

BATCH, FRAMES, LABELS, ALPHABET = 4, 150, 40, 28


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least of some repeats, after one more that compiles and warms up."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times[1:])


def autograd_loss(logits: Tensor, labels: Tensor) -> Tensor:
    """Plain autograd at its best: vectorised over the batch and the frames."""
    log_probs = logits.log_softmax(dim=-1)
    writing = log_probs[:, :, :-1].gather(-1, labels[:, None, :, None].expand(-1, FRAMES, -1, 1))[..., 0]
    waited = torch.nn.functional.pad(log_probs[..., 0].cumsum(dim=1), (0, 0, 1, 0))
    reached = waited[:, :-1, 0]
    for wait, write in zip(waited[:, :-1, 1:].unbind(2), writing.unbind(2), strict=True):
        reached = wait + (reached + write - wait).logcumsumexp(dim=1)
    return -(reached[:, -1] + log_probs[:, -1, -1, 0])


def compare_losses() -> None:
    from warprnnt_numba import RNNTLossNumba

    logits = torch.randn(BATCH, FRAMES, LABELS + 1, ALPHABET, requires_grad=True)
    labels = torch.randint(1, ALPHABET, (BATCH, LABELS))
    lengths = torch.full((BATCH,), FRAMES), torch.full((BATCH,), LABELS)
    peer = RNNTLossNumba(blank=0, reduction="none")
    losses: dict[str, Callable[[], Tensor]] = {
        "ours": lambda: transducer_loss(logits, labels, *lengths),
        "vectorised autograd": lambda: autograd_loss(logits, labels),
        "warprnnt-numba": lambda: peer(logits, labels.int(), *(each.int() for each in lengths)),
    }
    gradients: dict[str, Tensor] = {}

    def differentiate(name: str) -> None:
        gradients[name] = torch.autograd.grad(losses[name]().sum(), logits)[0]

    print(f"Transducer loss and gradient: {BATCH} trials, {FRAMES} frames, {LABELS} characters of {ALPHABET}")
    seconds = {}
    for name in losses:
        seconds[name] = cpu_seconds(partial(differentiate, name), 1 if name == "warprnnt-numba" else 10)
        difference = (gradients[name] - gradients["ours"]).abs().max()
        ratio = seconds[name] / seconds["ours"]
        print(
            f"  {name:22}{1000 * seconds[name]:9.1f} ms {ratio:8.1f} x ours; gradient within {difference:.0e}"
        )


def compare_grus() -> None:
    gru, frames = torch.nn.GRU(90, 128, batch_first=True), torch.randn(8, 300, 90)
    ours = cpu_seconds(lambda: run_gru(gru, frames).sum().backward(), 5)
    peer = cpu_seconds(lambda: gru(frames)[0].sum().backward(), 5)
    print(
        f"GRU of 128, 8 trials of 300 frames, with gradient: {1000 * ours:.0f} ms; PyTorch {1000 * peer:.0f} ms"
    )


def time_search(folder: Path) -> None:
    run = Run(folder)
    frontend, decoder = run.load(run.model_splits[0])
    trials = [example.eeg for example in run.corpus.examples(run.model_splits[0].fold.test, frontend)]
    decoder.predict(np.zeros_like(trials[0]))
    start = time.process_time()
    for eeg in trials:
        decoder.predict(eeg)
    speed = sum(map(len, trials)) / decoder.shape.rate / (time.process_time() - start)
    name = f"{run.recipe.name} ({run.recipe.size}, beam {decoder.options.beam_width})"
    print(f"Network and search of {name}: {speed:.0f} x real time")


def main() -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    print("CPU time on one thread.")
    for folder in sys.argv[1:]:
        time_search(Path(folder))
    compare_grus()
    compare_losses()


if __name__ == "__main__":
    main()
