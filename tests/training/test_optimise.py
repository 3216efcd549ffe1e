"""The shortcuts that speed up training give what the plain ways do."""

import pytest

torch = pytest.importorskip("torch")

from training.loop.optimiser import _orthogonalise
from training.models import winograd


def test_winograd_gives_torchs_convolution_and_gradients():
    torch.manual_seed(0)
    x, weight = torch.randn(2, 10, 15, 6), torch.randn(4, 6, 3, 3)
    inputs, gradient = (x.requires_grad_(), weight.requires_grad_()), torch.randn(2, 10, 15, 4)
    direct = torch.conv2d(x.permute(0, 3, 1, 2), weight, padding=1).permute(0, 2, 3, 1)
    found, expected = (
        (result, *torch.autograd.grad(result, inputs, gradient))
        for result in (winograd.convolve(x, weight), direct)
    )
    torch.testing.assert_close(found, expected, atol=2e-3, rtol=0)


@pytest.mark.parametrize("shape", [(16, 90), (90, 16)])
def test_orthogonalising_is_the_polynomial_of_the_singular_values(shape):
    torch.manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(2, *shape).double(), full_matrices=False)
    values = torch.logspace(0, -4, 16).double()
    found = _orthogonalise((left * values @ right).float())
    values /= values.norm()
    for _ in range(5):
        values = 3.4445 * values - 4.775 * values**3 + 2.0315 * values**5
    torch.testing.assert_close(found, (left * values @ right).float(), atol=5e-3, rtol=0)
