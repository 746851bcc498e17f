import pytest
import torch
from pytest import approx

from muascc import InputError
from muascc.models.baselines.djscc import Djscc
from muascc.models.weights import load_network, save_network


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("stride", [4, 16])
@pytest.mark.parametrize(
    ("ratio", "size", "symbols"),
    [
        (0.0356, (256, 256), 6999),
        (0.0089, (256, 256), 1750),
        (0.0356, (32, 32), 109),
        (1 / 6, (32, 32), 512),
        (0.0712, (37, 50), 395),
    ],
)
def test_exactly_t_complex_symbols_are_sent_at_unit_power(stride, ratio, size, symbols):
    model = Djscc(ratio, 8, stride)
    images = torch.rand(2, 3, *size)

    sent = model.encode(images)

    assert sent.is_complex()
    assert sent.shape == (2, symbols)
    assert sent.abs().square().mean(dim=1).tolist() == approx([1, 1], rel=1e-4)
    assert model.decode(sent, size).shape == images.shape


def test_a_narrowed_model_is_the_wide_one_sending_fewer_symbols(tmp_path):
    wide = Djscc(0.0712, 8, 8)
    save_network(wide.narrowed(0.0178), tmp_path / "narrow")
    narrow = load_network(Djscc, tmp_path / "narrow")
    wide.precision = narrow.precision = "fp32"
    images = torch.rand(2, 3, 32, 32)

    sent = narrow.encode(images)

    assert torch.allclose(sent, wide.at_ratio(0.0178).encode(images), atol=1e-5)
    assert torch.allclose(narrow.decode(sent, (32, 32)), wide.decode(sent, (32, 32)), atol=1e-5)
    assert wide.bandwidth_ratio == 0.0712
    with pytest.raises(InputError, match=r"a ratio of at most 0\.0178"):
        narrow.at_ratio(0.02)
