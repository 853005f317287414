import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn.utils.rnn import pack_padded_sequence, pad_packed_sequence

from decoding.neural.batches import bucketed, frame_mask, masked_mean
from decoding.neural.compiled_gru import run_gru
from decoding.neural.recurrent import Recurrent
from decoding.neural.tcn import Tcn


@given(st.lists(st.integers(1, 50), min_size=1, max_size=40), st.integers(1, 9), st.booleans())
def test_batches_hold_each_item_once(lengths, batch_size, shuffle):
    items = [[number] * length for number, length in enumerate(lengths)]
    batches = bucketed(items, batch_size, np.random.default_rng(0) if shuffle else None)
    assert sorted(item for batch in batches for item in batch) == items
    assert all(1 <= len(batch) <= batch_size for batch in batches)


def test_batches_waste_little_on_padding_and_change_between_epochs():
    items = [range(length) for length in range(20, 420)]
    first, second = (bucketed(items, 16, np.random.default_rng(seed)) for seed in (0, 1))
    assert sum(len(batch) * max(map(len, batch)) for batch in first) < 1.15 * sum(map(len, items))
    assert {frozenset(batch) for batch in first} != {frozenset(batch) for batch in second}


def test_the_masked_mean_counts_each_example_once_and_no_padding():
    values = torch.tensor([[1.0, torch.nan, torch.inf], [2.0, 3.0, 4.0]])
    assert masked_mean(values, frame_mask(torch.tensor([1, 3]), 3)) == 2.0


@pytest.mark.parametrize("cell", ["gru", "lstm"])
def test_two_directions_equal_pytorchs_packed_sequences(cell):
    ours = Recurrent(cell, 3, 8, bidirectional=True)
    oracle = type(ours.onward)(3, 4, batch_first=True, bidirectional=True)
    backward = {f"{name}_reverse": value for name, value in ours.backward.state_dict().items()}
    oracle.load_state_dict(ours.onward.state_dict() | backward)
    frames, lengths = torch.randn(3, 9, 3), torch.tensor([9, 4, 1])
    wanted = pad_packed_sequence(oracle(pack_padded_sequence(frames, lengths, True))[0], True)[0]
    mask = frame_mask(lengths, 9)
    torch.testing.assert_close(ours(frames, lengths)[mask], wanted[mask])


@pytest.mark.parametrize(
    ("units", "n_frames", "spread"), [(1, 1, 1), (7, 30, 1), (64, 50, 1), (16, 20, 1000)]
)
def test_the_compiled_gru_equals_pytorchs(units, n_frames, spread):
    torch.manual_seed(0)
    gru, frames = (
        torch.nn.GRU(5, units, batch_first=True),
        (spread * torch.randn(3, n_frames, 5)).requires_grad_(),
    )
    outputs, upstream = (run_gru(gru, frames), gru(frames)[0]), torch.randn(3, n_frames, units)
    torch.testing.assert_close(*outputs)
    gradients = [torch.autograd.grad(output, [frames, *gru.parameters()], upstream) for output in outputs]
    torch.testing.assert_close(*gradients, atol=1e-4 * spread, rtol=1e-4)


def test_the_tcn_sees_its_receptive_field_and_nothing_later():
    torch.manual_seed(0)
    tcn, frames = Tcn(3, 32, kernel_size=3, dilations=(1, 2)), torch.randn(1, 40, 3, requires_grad=True)
    tcn(frames)[0, 30].sum().backward()
    seen = frames.grad[0].abs().sum(dim=1).nonzero().ravel().tolist()
    assert seen == list(range(31 - tcn.receptive_field, 31))
