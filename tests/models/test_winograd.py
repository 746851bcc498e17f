import pytest
import torch
from torch.nn.functional import conv2d

from muascc.models.precision import channels_last
from muascc.models.winograd import WinogradConv2d


def by_tiles(result):
    return "ByTiles" in result.grad_fn.name()


@pytest.mark.parametrize("layout", [channels_last, torch.Tensor.contiguous])
@pytest.mark.parametrize(("batch", "height", "width"), [(1, 4, 4), (3, 8, 20), (2, 12, 4)])
def test_values_and_gradients_are_those_of_a_direct_convolution(layout, batch, height, width):
    torch.manual_seed(0)
    layer = WinogradConv2d(50, 7)
    given = layout(torch.randn(batch, 50, height, width)).requires_grad_(), *layer.parameters()
    precise = [each.detach().double().requires_grad_() for each in given]
    pull = layout(torch.randn(batch, 7, height, width))

    ours, direct = layer(given[0]), conv2d(*precise, padding=1)

    assert by_tiles(ours)
    for found, right in zip(
        (ours, *torch.autograd.grad(ours, given, pull)),
        (direct, *torch.autograd.grad(direct, precise, pull.double())),
        strict=True,
    ):
        assert (found - right).norm() < 1e-5 * right.norm()


@pytest.mark.parametrize(("training", "side"), [(False, 8), (True, 6)])
def test_coding_and_sides_that_tiles_do_not_fill_are_left_to_pytorch(training, side):
    layer, maps = WinogradConv2d(50, 7).train(training), torch.randn(1, 50, side, side)

    assert torch.equal(layer(maps), conv2d(maps, layer.weight, layer.bias, padding=1))


def test_bfloat16_is_left_to_pytorch():
    with torch.autocast("cpu", torch.bfloat16):
        assert WinogradConv2d(50, 7)(torch.randn(1, 50, 8, 8)).dtype == torch.bfloat16
