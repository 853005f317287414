from itertools import combinations

import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from decoding.text.transducer_loss import transducer_loss


def sum_over_alignments(logits, labels):
    """Every order of the blanks and labels that ends in a blank."""
    log_probs, n_moves = logits.log_softmax(-1), len(logits) + len(labels)
    paths = []
    for places in combinations(range(n_moves - 1), len(labels)):
        t, u, total = 0, 0, 0.0
        for move in range(n_moves):
            total = total + log_probs[t, u, labels[u] if move in places else 0]
            t, u = (t, u + 1) if move in places else (t + 1, u)
        paths.append(total)
    return -torch.stack(paths).logsumexp(0)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.integers(1, 4), st.integers(0, 3)), min_size=1, max_size=3),
    st.sampled_from([1.0, 30.0]),
    st.integers(0, 1000),
)
def test_loss_and_gradient_equal_the_sum_over_alignments(sizes, spread, seed):
    torch.manual_seed(seed)
    n_frames, n_labels = torch.tensor(sizes).T
    logits = (spread * torch.randn(len(sizes), 4, 4, 3, dtype=torch.float64)).requires_grad_()
    labels, weights = torch.randint(1, 3, (len(sizes), 3)), torch.rand(len(sizes))
    ours = transducer_loss(logits, labels, n_frames, n_labels)
    brute = torch.stack([sum_over_alignments(logits[b, :t], labels[b, :u]) for b, (t, u) in enumerate(sizes)])
    torch.testing.assert_close(ours, brute, atol=1e-10, rtol=0)
    gradients = [torch.autograd.grad((weights * loss).sum(), logits)[0] for loss in (ours, brute)]
    torch.testing.assert_close(*gradients, atol=1e-10, rtol=0)


def test_a_long_trial_in_single_precision_stays_exact():
    torch.manual_seed(0)
    logits, labels = 5 * torch.randn(1, 600, 81, 8), torch.randint(1, 8, (1, 80))
    results = []
    for each in (logits.requires_grad_(), logits.detach().double().requires_grad_()):
        loss = transducer_loss(each, labels, torch.tensor([600]), torch.tensor([80]))
        results.append((loss.float(), torch.autograd.grad(loss.sum(), each)[0].float()))
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-5)
