import pytest
from torch import nn

from decoding.neural.loop import check_gradients
from studyio.errors import UserError


def test_only_what_mps_trains_wrongly_is_refused_there():
    stacked = nn.Sequential(nn.LSTM(2, 2, num_layers=2, dropout=0.2))
    check_gradients(stacked, "cpu")
    check_gradients(nn.LSTM(2, 2, num_layers=2), "mps")
    with pytest.raises(UserError, match="--device cpu"):
        check_gradients(stacked, "mps")
