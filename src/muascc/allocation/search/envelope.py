"""Each user's weighted distortion at its best rung, β_i f_i(γ) with f_i(γ) = min_n D_i(n, γ)."""

import numpy as np

from muascc.allocation.problem import Problem
from muascc.allocation.scoring import ladder_bits
from muascc.arrays import FloatArray, IntArray
from muascc.distortion.curve_stack import stack_curves
from muascc.radio.blocklength import log10_ber

_CELLS = 128


class Envelope:
    """Evaluates β_i f_i exactly, but only on the rungs that can be the best.

    The SINR axis is cut into cells. Every D(n, γ) falls with γ, so a rung that is no better at a
    cell's top than the best rung is at its bottom is never better inside. One or two rungs are
    left. The cells decide only which rungs are tried: no value is interpolated.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Users with the same task and bandwidth share their cells.
        kinds = list(zip(problem.tasks, problem.channel_uses, strict=True))
        examples = sorted({kinds.index(kind) for kind in kinds})
        self._kind = np.array([examples.index(kinds.index(kind)) for kind in kinds])
        ladders = {task: problem.table.ladders[task] for task in problem.tasks}
        self._curves = stack_curves(
            [rung.curve(problem.curves) for ladder in ladders.values() for rung in ladder]
        )
        sizes = [len(ladder) for ladder in ladders.values()]
        first_curve = dict(zip(ladders, np.cumsum([0, *sizes]), strict=False))

        grids, counts, curves, rates = [], [], [], []
        for user in examples:
            code_rates = ladder_bits(problem, user) / problem.channel_uses[user]
            indices = first_curve[problem.tasks[user]] + np.arange(len(code_rates))
            grid, possible = self._possible_rungs(indices, code_rates)
            rungs = np.nonzero(possible)[1]
            grids.append(grid)
            counts.append(possible.sum(axis=1))
            curves.append(indices[rungs])
            rates.append(code_rates[rungs])
        self._origin, self._step = np.array(grids)[self._kind].T[:, :, None]
        self._count = np.concatenate(counts)
        self._first = self._count.cumsum() - self._count
        self._curve = np.concatenate(curves)
        self._code_rate = np.concatenate(rates)

    def __call__(self, sinrs: FloatArray) -> FloatArray:
        """β_i f_i(γ) for `sinrs` of shape (..., users, points)."""
        position = (np.log(np.log1p(sinrs) + 1e-300) - self._origin) / self._step
        cell = np.clip(position, 0, _CELLS - 1).astype(int) + _CELLS * self._kind[:, None]
        cell, flat = cell.ravel(), sinrs.ravel()
        # Every point tries its cell's first rung; the few with further rungs try those too.
        first, further = self._first[cell], self._count[cell] - 1
        contested = np.repeat(np.arange(flat.size), further)
        rank = np.arange(contested.size) - (further.cumsum() - further)[contested] + 1
        tried = np.concatenate([first, first[contested] + rank])
        values = self._distortions(
            self._curve[tried], self._code_rate[tried], np.concatenate([flat, flat[contested]])
        )
        best = values[: flat.size]
        np.minimum.at(best, contested, values[flat.size :].copy())
        return best.reshape(sinrs.shape) * self._problem.weights[:, None]

    def total(self, sinrs: FloatArray) -> FloatArray:
        """Σ β_i f_i(γ_i) for `sinrs` of shape (..., users)."""
        return self(sinrs[..., None]).sum(axis=(-2, -1))

    def _possible_rungs(
        self, curves: IntArray, code_rates: FloatArray
    ) -> tuple[tuple[float, float], np.ndarray]:
        """The cells' origin and step in ln ln(1+γ), and a mask of shape (cells, rungs)."""
        nats = code_rates * np.log(2)
        highest = min(nats[-1] + 8 / np.sqrt(self._problem.blocklength), 50)
        origin = np.log(min(nats[0], highest) / 2)
        step = (np.log(highest) - origin) / _CELLS
        edges = np.expm1(np.exp(origin + step * np.arange(_CELLS + 1)))
        edges[0], edges[-1] = 0, 1e100
        values = self._distortions(curves, code_rates, edges[:, None])
        possible = values[1:] < values[:-1].min(axis=1, keepdims=True)
        possible[np.arange(_CELLS), values[:-1].argmin(axis=1)] = True
        return (origin, step), possible

    def _distortions(
        self, curves: IntArray, code_rates: FloatArray, sinrs: FloatArray
    ) -> FloatArray:
        problem = self._problem
        return self._curves(
            curves, log10_ber(sinrs, code_rates, problem.blocklength, problem.ber_model)
        )
