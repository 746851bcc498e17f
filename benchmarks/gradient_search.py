"""A general-purpose search on subbands: SciPy's L-BFGS, with PyTorch's gradients.

Its variables are the logarithms of the uplink powers. It descends each user's distortion, smoothed
ever less, at the effective SINR of each modulation. The plans are scored like any other solver's.
"""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize

from muascc import solve
from muascc.radio import downlink_powers, mmse_beams

STEP_DB = 0.1
GRID_DB = np.arange(-40, 45, STEP_DB)
SMOOTHING_DB = (2, 1, 0.3)
MODULATIONS = (2, 4, 6, 8)


def information(bits, sinrs):
    """The bit-wise mutual information of Gray-mapped QAM, as a share of its bits."""
    numbers = np.arange(2 ** (bits // 2))
    levels = 2.0 * numbers - numbers[-1]
    levels /= np.sqrt(2 * np.mean(levels**2))
    noise, weights = np.polynomial.hermite.hermgauss(32)
    apart = np.sqrt(sinrs)[:, None, None, None] * (levels[:, None, None] - levels)
    likely, gray = np.exp(-((apart + noise[:, None]) ** 2)), numbers ^ numbers >> 1
    missing = 0
    for bit in range(bits // 2):
        agrees = ((gray[:, None] ^ gray) >> bit & 1 == 0)[:, None]
        missing -= np.log2((likely * agrees).sum(-1) / likely.sum(-1)).mean(1) @ weights
    return 1 - missing / np.sqrt(np.pi) / (bits // 2)


INFORMATION = [information(bits, 10 ** (GRID_DB / 10)) for bits in MODULATIONS]


def read(points, knots, values):
    """np.interp, with a gradient."""
    points = points.clamp(knots[0], knots[-1])
    right = torch.searchsorted(knots, points.detach().contiguous()).clamp(1, len(knots) - 1)
    share = (points - knots[right - 1]) / (knots[right] - knots[right - 1]).clamp(min=1e-300)
    return torch.lerp(values[right - 1], values[right], share)


def by_gradients(problem, starts):
    """The best plan from so many starts, and its distortion."""
    options, channels = problem.options, torch.tensor(np.array(problem.channels))
    bits = np.array([block.bits_per_symbol for block in options.blocks])
    curves = np.ones((problem.users, len(MODULATIONS), len(GRID_DB)))
    for user, menu in enumerate(options.menus):
        values = options.distortions(menu.numbers[:, None], 10 ** (GRID_DB / 10))
        for place, each in enumerate(MODULATIONS):
            curves[user, place] = values[bits[menu.numbers] == each].min(axis=0, initial=1)
    grid, tables = torch.tensor(GRID_DB), torch.tensor(np.maximum.accumulate(INFORMATION, axis=1))
    gram, identity = channels.mH @ channels, torch.eye(problem.users)
    shape = len(channels), problem.users

    def uplink(logs):
        return problem.power * shape[0] * logs.softmax(0).reshape(shape)

    def distortion(point, smoothed):
        logs = torch.tensor(point, requires_grad=True)
        errors = torch.linalg.inv(identity + gram * uplink(logs)[:, None]).diagonal(0, 1, 2).real
        decibels = 10 * torch.log10((1 / errors - 1).clamp(min=1e-9))
        effective = [read(read(decibels, grid, table).mean(0), table, grid) for table in tables]
        places = (torch.stack(effective, 1) - GRID_DB[0]) / STEP_DB
        low = places.detach().long().clamp(0, len(GRID_DB) - 2)[..., None]
        ends = smoothed.gather(2, low)[..., 0], smoothed.gather(2, low + 1)[..., 0]
        total = torch.lerp(*ends, places - low[..., 0]).amin(1) @ torch.tensor(problem.weights)
        total.log().backward()
        return total.log().item(), logs.grad.numpy()

    rng, plans = np.random.default_rng(0), []
    for start in range(starts):
        point = (rng.normal(size=shape) / 2 + rng.normal(size=shape[1])).ravel() * bool(start)
        for width in SMOOTHING_DB:
            smoothed = torch.tensor(gaussian_filter1d(curves, width / STEP_DB, mode="nearest"))
            point = minimize(distortion, point, (smoothed,), "L-BFGS-B", jac=True, tol=1e-8).x
        shares = uplink(torch.tensor(point)).numpy()
        beams = mmse_beams(channels.numpy(), shares)
        powers = downlink_powers(channels.numpy(), beams, shares).clip(1e-100)
        # A user may do better to leave the subbands in which it has next to no power.
        for least in (0, 0.02):
            found = beams, powers * (powers > least * powers.max(axis=0))
            plans.append(solve(problem, lambda _, found=found: found))
    return min(plans, key=lambda plan: plan.distortion)
