import pytest
import torch

from muascc.training.engine.muon import Muon, orthogonalised


@pytest.mark.parametrize(("rows", "columns", "rank"), [(64, 1600, 64), (96, 75, 75), (64, 400, 3)])
def test_the_iterations_act_on_singular_values_alone(rows, columns, rank):
    torch.manual_seed(0)
    matrix = (torch.randn(rows, rank) * torch.logspace(0, -4, rank)) @ torch.randn(rank, columns)
    left, values, right = torch.linalg.svd(matrix.double(), full_matrices=False)
    values = values / values.norm()
    for _ in range(5):
        values = 3.4445 * values - 4.7750 * values**3 + 2.0315 * values**5

    expected = (left * values) @ right

    assert (orthogonalised(matrix) - expected).norm() < 0.01 * expected.norm()
    assert not orthogonalised(torch.zeros(rows, columns)).any()


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.complex64])
def test_it_recovers_a_known_convolution(dtype):
    torch.manual_seed(0)
    known, learnt = (torch.nn.Conv2d(3, 5, 3, dtype=dtype) for _ in range(2))
    optimizer = Muon([{"params": learnt.parameters()}])
    for step in range(300):
        optimizer.param_groups[0]["lr"] = 0.03 * (1 - step / 300)
        images = torch.randn(4, 3, 8, 8, dtype=dtype)
        optimizer.zero_grad()
        (learnt(images) - known(images).detach()).abs().square().mean().backward()
        optimizer.step()

    assert torch.allclose(learnt.weight, known.weight, atol=2e-3)
    assert torch.allclose(learnt.bias, known.bias, atol=2e-3)
