"""Plans with subbands, receive antennas and antenna limits, and for the least power."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from muascc import (
    CeilingError,
    Channels,
    InputError,
    Plan,
    Problem,
    Slot,
    load_table,
    rescore,
    solve,
    solve_many,
)
from muascc.radio import effective_sinr, rayleigh_channels, regularised_zf, tdl_channels

TABLE = load_table("cub50_best")
SUBBANDS = ["subband", "antenna", "user"]


def posed(channels, users=4, power=3, **more):
    tasks, weights = (["data", "semantic"] * users)[:users], np.resize([0.4, 0.1], users)
    keys = {"curves": "measured", "link": "nr"} | more
    return Problem(TABLE, tasks, channels, weights, power, 7000, 256, **keys)


def tdl(users=4, antennas=4, seed=0, **more):
    return tdl_channels(users, antennas, 1, seed, subbands=8, subcarriers_per_subband=32, **more)


def flat(users=4, antennas=4, seed=0):
    return rayleigh_channels(users, antennas, 1, seed)[0]


def loads(slot):
    return np.atleast_2d((np.abs(slot.beams) ** 2 * slot.powers[..., None, :]).sum(axis=-1)).mean(
        axis=0
    )


@pytest.mark.parametrize("method", ["fast", "global", "wmmse", "rzf", "zf_wf"])
def test_one_subband_one_antenna_and_a_slack_limit_each_give_the_flat_plan(method):
    channel = flat()
    usual = solve(posed(channel), method)
    banded = solve(posed(Channels(channel[None], SUBBANDS)), method)
    single = solve(
        posed(Channels(channel[..., None], ["antenna", "user", "receive_antenna"])), method
    )

    for plan in (banded, single, solve(posed(channel, antenna_power=3), method)):
        assert plan.distortion == approx(usual.distortion, rel=1e-6)
    assert (banded.beams.shape, banded.powers.shape, single.beams.shape) == (
        (1, 4, 4),
        (1, 4),
        (4, 4),
    )


@pytest.mark.parametrize("channels", [Channels(flat(), ["antenna", "user"]), tdl()[0]])
def test_two_equal_receive_antennas_give_the_plan_of_twice_the_power(channels):
    twins = Channels([channels.gains] * 2, ["receive_antenna", *channels.axes])

    twice = solve(posed(channels, power=4), "fast").distortion
    assert solve(posed(twins, power=2), "fast").distortion == approx(twice, rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_fast_beats_the_precoders_and_reports_what_its_beams_give(seed):
    problem = posed(tdl(seed=seed), link="nr_mcs")
    plan, wmmse, rzf = (solve(problem, method) for method in ("fast", "wmmse", "rzf"))

    assert plan.distortion <= wmmse.distortion and plan.distortion < 0.88 * rzf.distortion
    assert plan.powers.sum(axis=1).mean() == approx(3)
    assert np.linalg.norm(plan.beams, axis=1) == approx(1)
    heard = (
        np.abs(np.conj(problem.channels).swapaxes(1, 2) @ plan.beams) ** 2 * plan.powers[:, None]
    )
    for user, mode in enumerate(plan.modes):
        own, used = heard[:, user, user], plan.powers[:, user] > 0
        sinrs = own / (1 + heard[:, user].sum(axis=1) - own)
        assert plan.sinrs[user] == approx(effective_sinr(sinrs[used], mode.bits_per_symbol))
        assert plan.source_bits[user] < plan.code_rates[user] * 7000 * used.mean()
    again = rescore(Plan.from_json(plan.to_json()), problem, "measured")
    assert (again.distortion, again.mcs) == (approx(plan.distortion), plan.mcs)


def test_a_user_in_half_of_equal_subbands_has_half_of_the_channel_uses():
    problem = posed(Channels(np.ones((4, 1, 2)), SUBBANDS), 2, power=9, link="ideal")
    powers = [[9, 0], [9, 0], [0, 9], [0, 9]]

    plan = solve(problem, lambda _: (np.ones((4, 1, 2)), powers))
    assert plan.user_distortions == approx([problem.distortion_at(user, 9, 0.5) for user in (0, 1)])


@pytest.mark.parametrize("method", ["fast", "wmmse", "rzf", "zf_wf"])
@pytest.mark.parametrize("channels", [flat(), tdl(receive_antennas=2)])
def test_no_antenna_overruns_its_limit(method, channels):
    limits = np.array([0.2, 0.5, 0.9, 2.0])
    free, plan = (solve(posed(channels, antenna_power=each), method) for each in (None, limits))

    assert (loads(plan) <= limits * (1 + 1e-6)).all() and loads(plan).sum() <= 3 + 1e-6
    if method == "fast":
        scaled = free.powers * (limits / loads(free)).min()
        assert plan.distortion < solve(posed(channels), lambda _: (free.beams, scaled)).distortion


def test_one_user_under_antenna_limits_gets_equal_gain_transmission():
    channel = flat(1, 4)
    plan = solve(posed(channel, 1, antenna_power=0.1), "fast")

    assert plan.sinrs[0] == approx(0.1 * np.abs(channel).sum() ** 2, rel=0.01)


def test_every_access_works_on_subbands_and_none_is_worse_than_it_could_fall_back_on():
    problem = posed(tdl(3, 2), 3)
    plans = {
        a: solve(replace(problem, access=a), "fast") for a in ("sdma", "tdma", "scheduled", "noma")
    }

    assert all(len(slot.users) == 1 for slot in plans["tdma"].slots)
    assert plans["scheduled"].distortion <= min(plans["sdma"].distortion, plans["tdma"].distortion)
    assert plans["noma"].distortion <= plans["sdma"].distortion
    grouped = solve(replace(problem, access="scheduled"), "zf_wf")
    assert max(len(slot.users) for slot in grouped.slots) <= 2


def test_a_near_user_cancels_a_far_one_across_subbands():
    gains = Channels(np.abs(tdl(1, 1).gains[0]) ** 0.2 * [10, 0.5], SUBBANDS)
    problem = replace(posed(gains, 2, power=8), tasks=["data"] * 2, weights=[1, 1])

    plan = solve(replace(problem, access="noma"), "fast")
    assert plan.slots[0].cancels == {0: [1]}
    assert plan.distortion < solve(problem, "fast").distortion


def test_ceilings_the_worst_user_and_channel_error_are_honoured_on_subbands():
    problem = replace(posed(tdl(2, 2), 2), tasks=["data"] * 2, weights=[1, 0.05])
    usual = solve(problem, "fast")

    ceiling = 0.8 * usual.user_distortions[1]
    assert (
        solve(replace(problem, max_distortion=[None, ceiling]), "fast").user_distortions[1]
        <= ceiling
    )
    fair = solve(replace(problem, weights=[1, 1], objective="worst"), "fast")
    assert fair.user_distortions[0] == approx(fair.user_distortions[1], rel=0.08)
    erring = replace(problem, channel_error=0.1)
    assert (
        usual.distortion
        < solve(erring, "fast").distortion
        < rescore(usual, erring, "measured").distortion
    )


def test_a_stack_of_named_channels_is_solved_draw_by_draw():
    stack = tdl_channels(2, 2, 3, subbands=4)
    plans = solve_many(posed(flat(2, 2), 2), stack, "rzf")

    assert [plan.distortion for plan in plans] == [
        solve(posed(c, 2), "rzf").distortion for c in stack
    ]
    own = solve(posed(stack[0], 2), lambda p: regularised_zf(np.asarray(p.channels), p.power))
    assert own.distortion == approx(plans[0].distortion)
    with pytest.raises(InputError, match="solve_many"):
        posed(stack, 2)


@pytest.mark.parametrize(
    ("problem", "method", "cause"),
    [
        (posed(tdl()), "global", "8 subbands; use fast"),
        (posed(tdl()), "jrpb", "8 subbands; use fast"),
        (
            posed(
                Channels(
                    tdl(receive_antennas=2)[0].gains[0], ["antenna", "user", "receive_antenna"]
                )
            ),
            "global",
            "2 receive antennas; use fast",
        ),
        (posed(flat(), antenna_power=0.1), "global", "antenna_power that binds; use fast"),
        (posed(tdl(), objective="power", max_distortion=0.5), "rzf", "objective=power; use fast"),
        (posed(tdl()), lambda p: (np.eye(4), np.ones(4) / 2), "subbands × antennas × users"),
        (
            posed(flat(), antenna_power=0.4),
            lambda p: (np.eye(4), np.ones(4) / 2),
            "antenna 1 sends",
        ),
        (
            posed(tdl()),
            lambda p: [Slot(1, np.ones((8, 4, 4)) / 2, np.eye(8, 4), {0: [1]})],
            "other subbands",
        ),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(problem, method, cause):
    with pytest.raises(InputError, match=cause) as caught:
        solve(problem, method)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("access", ["sdma", "tdma", "scheduled"])
def test_the_least_power_is_where_the_ceilings_begin_to_be_met(access):
    problem = posed(flat(3, 3), 3, 100, access=access, max_distortion=[0.05, 0.3, 0.08])
    plan = solve(replace(problem, objective="power"), "global")
    watts = plan.objective_value

    assert plan.lower_bound == approx(watts, rel=1e-4) and plan.lower_bound <= watts
    assert watts == approx(max(slot.powers.sum() for slot in plan.slots))
    assert plan.distortion == approx(plan.user_distortions @ problem.weights)
    assert Plan.from_json(plan.to_json()).objective_value == watts
    assert not solve(replace(problem, power=1.01 * watts), "global").unmet
    for short in (
        replace(problem, power=0.99 * watts),
        replace(problem, power=0.99 * watts, objective="power"),
    ):
        with pytest.raises(CeilingError, match="cannot be met"):
            solve(short, "global")


def test_orthogonal_users_need_their_thresholds_over_their_gains():
    problem = posed(
        np.diag([2, 0.5, 1]), 3, 100, objective="power", max_distortion=[0.05, 0.3, None]
    )
    sinrs = np.geomspace(0.01, 100, 20_000)
    needs = [sinrs[problem.distortion_at(u, sinrs) <= problem.ceilings[u]][0] for u in (0, 1)]

    assert solve(problem, "fast").powers == approx([needs[0] / 4, needs[1] * 4, 0], rel=1e-3)
    assert solve(replace(problem, max_distortion=1), "global").objective_value == 0
    with pytest.raises(InputError, match="give max_distortion"):
        replace(problem, max_distortion=None)


def test_the_least_power_on_equal_subbands_is_no_more_than_on_one():
    channel, aims = flat(2, 2), {"objective": "power", "max_distortion": [0.05, 0.3]}
    proven = solve(posed(channel, 2, 30, **aims), "global")
    plan = solve(posed(Channels([channel] * 2, SUBBANDS), 2, 30, **aims), "fast")

    assert not plan.unmet and plan.lower_bound is None
    assert 0.3 * proven.objective_value < plan.objective_value < 1.01 * proven.objective_value


@pytest.mark.parametrize("method", ["fast", "wmmse", "rzf"])
def test_an_antenna_with_no_power_is_as_good_as_absent(method):
    channels = tdl(2, 3)[0]
    plan = solve(posed(channels, 2, antenna_power=[0, 1, 1]), method)
    fewer = solve(posed(Channels(channels.gains[:, 1:], SUBBANDS), 2, antenna_power=1), method)

    assert loads(plan)[0] < 1e-20 and plan.distortion == approx(fewer.distortion, rel=0.01)
    assert not solve(posed(channels, 2, antenna_power=0), method).powers.any()


@pytest.mark.parametrize(
    ("channels", "method"), [(tdl_channels(2, 2, subbands=2)[0], "fast"), (flat(2, 2), "global")]
)
def test_a_hopeless_draw_has_no_finite_least_power(channels, method):
    problem = posed(
        channels, 2, 100, objective="power", max_distortion=[0.05, 0.3], antenna_power=40
    )
    (plan,) = solve_many(problem, (np.float64(0.001) * channels)[None], method)

    assert plan.unmet
    assert plan.objective_value == Plan.from_json(plan.to_json()).objective_value == np.inf


def test_subbands_are_never_taken_for_draws_in_silence():
    with pytest.raises(InputError, match="give Channels"):
        solve_many(posed(tdl()), tdl()[0].gains, "rzf")
    with pytest.raises(InputError, match="linear SINR for each subband"):
        effective_sinr([-3, 2], 2)


def test_a_limit_that_is_just_met_does_not_bind_and_a_high_snr_does_not_overflow():
    for seed in range(6):
        assert solve(posed(flat(2, 1, seed), 2, antenna_power=3), "global").lower_bound
    assert solve(posed(flat(2, 2), 2, 1e10, access="noma"), "fast").distortion < 0.04
