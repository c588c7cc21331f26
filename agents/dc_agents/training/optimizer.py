"""What the trainers share: the schedule of the learning rate, advantages, and the optimisers."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor


def schedule(done: float) -> float:
    """The share of the peak learning rate to use when a share `done` of the training has passed."""
    return max(0.0, min(0.05 + 30 * done, 1.0, 1.3 * (1 - done)))


def advantages(
    rewards: np.ndarray, values: np.ndarray, discounts: np.ndarray, gae_lambda: float
) -> np.ndarray:
    """Generalised advantage estimates, with a discount for each step. `values` has one step more."""
    estimates = rewards + discounts * values[1:] - values[:-1]
    for step in range(len(estimates) - 2, -1, -1):
        estimates[step] += discounts[step] * gae_lambda * estimates[step + 1]
    return estimates


class Muon(torch.optim.Adam):
    """Keller Jordan's Muon for weight matrices, and Adam for the rest, at one learning rate.

    A matrix steps along its momentum with all singular values made nearly equal. `torch.optim.Muon` does that
    one matrix at a time and in bfloat16, which for many tiny matrices on a CPU costs more than the gradient.
    """

    def __init__(self, parameters: Iterable[Tensor], lr: float = 1e-2, weight_decay: float = 0.0) -> None:
        super().__init__(parameters, lr, fused=True)
        self._decay = weight_decay
        self._matrices: dict[torch.Size, list[Tensor]] = defaultdict(list)
        for each in filter(_is_matrix, self.param_groups[0]["params"]):
            self._matrices[each.shape].append(each)
            # Adam stores and loads any state that has a step.
            self.state[each] = {"step": torch.zeros(()), "momentum": torch.zeros_like(each)}

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        rate, (beta, _) = self.param_groups[0]["lr"], self.param_groups[0]["betas"]
        for shape, same in self._matrices.items():
            gradient = torch.stack(
                [torch.zeros_like(each) if each.grad is None else each.grad for each in same]
            )
            momentum = torch.stack([self.state[each]["momentum"] for each in same]).lerp_(gradient, 1 - beta)
            # This factor makes a step about as large as Adam's.
            steps = _orthogonalise(gradient.lerp(momentum, beta)) * (0.2 * max(shape) ** 0.5)
            for each, step, own in zip(same, steps, momentum, strict=True):
                each.mul_(1 - rate * self._decay).sub_(step, alpha=rate)
                self.state[each]["momentum"], each.grad = own, None  # With no gradient, Adam skips it.
        return super().step(closure)


OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": functools.partial(torch.optim.Adam, fused=True),
    "muon": Muon,
}


def _is_matrix(parameter: Tensor) -> bool:
    """The output layers, with one or two rows, are not."""
    return parameter.ndim == 2 and min(parameter.shape) > 2


def _orthogonalise(matrices: Tensor) -> Tensor:
    """Five Newton–Schulz iterations on a stack of matrices."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonalise(matrices.mT).mT
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=3.4445)
    return matrices
