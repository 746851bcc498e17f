"""What must hold of every plan, on seeded random problems."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from muascc import Problem, load_table, solve
from muascc.coding.nr.link import nr_modes
from muascc.distortion.options.menu import best_distortions

GAP = 1e-4
TABLES = {name: load_table(name) for name in ("cub50", "cub50_best", "cub50/hevc-strong")}
seeds = pytest.mark.parametrize("seed", range(8))


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def random_problem(seed, **changes):
    rng = np.random.default_rng(seed)
    users = int(rng.integers(2, 4))
    problem = Problem(
        table=list(TABLES.values())[seed % 3],
        tasks=rng.choice(["data", "semantic"], users).tolist(),
        channels=gaussian(rng, 3, users),
        weights=rng.uniform(0.1, 1, users),
        power=10 ** rng.uniform(-0.3, 1.2),
        channel_uses=rng.uniform(4000, 30000, users),
        blocklength=int(rng.choice([128, 256, 2048])),
        curves="measured" if seed % 4 else "logistic",
        link="nr" if seed % 2 else "ideal",
    )
    return replace(problem, **changes)


class EveryMode:
    def modes(self, rate, length):
        return [mode for mode in nr_modes(length).modes if mode.code_rate >= rate]


@seeds
@pytest.mark.parametrize("method", ["global", "zf_wf", "rzf"])
def test_permuting_the_users_permutes_the_plan(seed, method):
    problem = random_problem(seed)
    order = np.roll(np.arange(problem.users), 1)
    permuted = replace(
        problem,
        tasks=[problem.tasks[user] for user in order],
        channels=problem.channels[:, order],
        weights=problem.weights[order],
        channel_uses=problem.channel_uses[order],
    )

    plan, other = solve(problem, method), solve(permuted, method)

    assert other.distortion == approx(plan.distortion, rel=2 * GAP)
    assert other.user_distortions == approx(plan.user_distortions[order], rel=0.02)
    assert other.powers == approx(plan.powers[order], abs=0.03 * problem.power)


@seeds
@pytest.mark.parametrize("method", ["global", "fast", "rzf", "wmmse"])
def test_scaling_the_channels_and_the_noise_together_changes_nothing(seed, method):
    problem = random_problem(seed)
    # Noise a million times as strong is made up for by as much more power.
    scaled = replace(problem, channels=problem.channels * 1e-3, power=problem.power * 1e6)

    plan, other = solve(problem, method), solve(scaled, method)

    assert other.distortion == approx(plan.distortion, rel=2 * GAP)
    assert other.powers == approx(plan.powers * 1e6, abs=0.03 * scaled.power)


@seeds
def test_the_bound_is_below_every_plan_in_every_mode(seed):
    problem, rng = random_problem(seed, link="nr"), np.random.default_rng(seed)
    best, unpruned = solve(problem, "global"), replace(problem, link=EveryMode())

    for spread in (0, 0.01, 0.1, 1):
        beams = best.beams + spread * gaussian(rng, *best.beams.shape)
        powers = best.powers * np.exp(spread * rng.normal(size=problem.users)) + 1e-12
        allocation = beams / np.linalg.norm(beams, axis=0), powers * problem.power / powers.sum()
        assert best.lower_bound <= solve(unpruned, lambda _, a=allocation: a).distortion * (
            1 + 1e-9
        )


@pytest.mark.parametrize("blocklength", [128, 256, 4096])
@pytest.mark.parametrize("uses", [7000, 50000])
def test_no_pruned_mode_is_better_at_any_sinr(blocklength, uses):
    alone = Problem(
        TABLES["cub50"], ["data"], [[1]], [1], 1, uses, blocklength, "exact", "measured"
    )
    sinrs = np.logspace(-1.5, 2.5, 300)

    kept, every = (
        best_distortions(replace(alone, link=link).options, 0, sinrs)
        for link in ("nr", EveryMode())
    )

    assert kept == approx(every, rel=1e-9)


@seeds
def test_more_power_never_hurts_the_optimum(seed):
    problem = random_problem(seed)

    plans = [solve(replace(problem, power=problem.power * f), "global") for f in (1, 1.02, 1.5, 30)]

    assert all(more.distortion <= less.distortion * (1 + GAP) for less, more in pairwise(plans))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("slack", [1, 1.03])
def test_ceilings_that_the_free_plan_meets_under_channel_error_are_met(seed, slack):
    problem = random_problem(seed, channel_error=0.003, power=144, link="nr")
    free = solve(problem, "global")

    plan = solve(
        replace(problem, max_distortion=(slack * free.user_distortions).tolist()), "global"
    )

    assert plan.distortion <= free.distortion
