"""From a scheme's outcome to each user's terminal and way of sending in each draw."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.coding.blocklength import log10_ber
from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink, Mode
from muascc.coding.loading import link_name
from muascc.coding.nr.link import NrLink
from muascc.distortion.analog import AnalogTable
from muascc.distortion.curves import MeasuredCurve
from muascc.distortion.table import Rung
from muascc.errors import InputError
from muascc.evaluation.schemes import Analog, Outcome
from muascc.evaluation.simulation.channels import (
    AnalogChannel,
    BitChannel,
    Channel,
    PacketChannel,
    Packing,
)
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.terminals.finding import Terminals
from muascc.evaluation.simulation.terminals.interface import Terminal

# Makes a channel for one signal at a time, from its SINR and its source of randomness.
Opener = Callable[[float, np.random.Generator], Channel]
_DEAD = math.log10(0.5)


class Prediction(NamedTuple):
    """What the plan and the table say of a link.

    Attributes:
        distortions: on the "measured" and "logistic" curves, as far as the table has them.
        standard_error: of the measured one.
    """

    distortions: Mapping[str, float]
    standard_error: float | None = None
    mse: float | None = None
    packet_error_rate: float | None = None


class Link(NamedTuple):
    """One user in one channel draw. `way` is the mode of framed streams, or else an `Opener`."""

    terminal: Terminal
    way: Mode | Opener
    predicted: Prediction


def find_links(outcome: Outcome, settings: SimulationSettings) -> list[list[Link]]:
    """For each user, its link in each draw."""
    problem, terminals = outcome.problem, Terminals(outcome.problem.table, settings)
    make = _analog_links if isinstance(problem.table, AnalogTable) else _digital_links
    link = make(outcome, terminals, settings)
    return [[link(u, draw) for draw in range(len(outcome.sinrs))] for u in range(problem.users)]


def _digital_links(
    outcome: Outcome, terminals: Terminals, settings: SimulationSettings
) -> Callable[[int, int], Link]:
    problem = outcome.problem
    if settings.mode == "symbols" and not isinstance(problem.code, IdealLink | NrLink):
        raise InputError(
            f"simulation=symbols sends NR's LDPC, but {link_name(problem.code)} is known only by "
            "its error rates; use simulation=packets, or link=nr"
        )

    @cache
    def terminal(task: str, index: int) -> Terminal:
        return terminals.of_rung(problem.digital_table.ladders[task][index], task)

    def link(user: int, draw: int) -> Link:
        plan = outcome.plans[draw]
        index = int(plan.rungs[user])
        predicted = _rung_prediction(problem, problem.ladder(user)[index], plan, user)
        return Link(
            terminal(problem.tasks[user], index),
            _way(problem, plan, user, settings.mode),
            predicted._replace(distortions=_distortions(outcome, user, draw)),
        )

    return link


def _way(problem: Problem, plan: Plan, user: int, mode: str) -> Mode | Opener:
    length, rate = problem.blocklength, float(plan.code_rates[user])
    if not isinstance(problem.code, IdealLink):
        block = None if plan.modes is None else plan.modes[user]
        same = [m for m in problem.code.modes(rate, length) if block in (None, m.block)]
        planned = _safest([m for m in same if math.isclose(m.code_rate, rate)], plan.sinrs[user])
        if mode != "bits":
            return planned
        return partial(
            _bit_channel, Packing(rate, length, True), partial(_ber_of_mode, planned, length)
        )
    if mode == "symbols":
        needed = framed_rate(plan.source_bits[user], problem.channel_uses[user], length)
        if not (modes := list(NrLink().modes(max(needed, rate), length))):
            raise InputError(
                f"NR has no mode of {needed:.3g} bits a channel use; plan with link=nr"
            )
        return _safest(modes, plan.sinrs[user])
    packing = Packing(rate, length, problem.channel_uses[user] < length)
    if mode == "packets":
        return partial(PacketChannel, packing)
    ideal = partial(log10_ber, code_rate=rate, blocklength=length, model=problem.ber_model)
    return partial(_bit_channel, packing, ideal)


def _safest(modes: list[Mode], sinr: float) -> Mode:
    return min(modes, key=lambda mode: float(mode.packet_error_rate(np.array([sinr]))[0]))


def _ber_of_mode(mode: Mode, blocklength: int, sinr: float) -> float:
    """log10 of the BER that spoils as many packets."""
    whole = 1 - float(mode.packet_error_rate(np.array([sinr]))[0])
    return min(math.log10(1 - whole ** (1 / (mode.code_rate * blocklength)) + 1e-300), _DEAD)


def _bit_channel(
    packing: Packing, ber_at: Callable[[float], object], sinr: float, rng: np.random.Generator
) -> Channel:
    return BitChannel(packing, float(ber_at(sinr)), rng)  # type: ignore[arg-type]


def _distortions(outcome: Outcome, user: int, draw: int) -> dict[str, float]:
    return {kind: float(each[draw, user]) for kind, each in outcome.user_distortions.items()}


def _rung_prediction(problem: Problem, rung: Rung, plan: Plan, user: int) -> Prediction:
    ber, error, mse = float(plan.log10_bers[user]), None, None
    lost = None if plan.packet_error_rates is None else float(plan.packet_error_rates[user])
    if rung.measured is not None and rung.measured.standard_error is not None:
        error = float(np.interp(10**ber, rung.measured.ber, rung.measured.standard_error))
    if "mse" in rung.details and not problem.channel_error:
        clean, dead = MeasuredCurve(**rung.details["mse"])([ber, _DEAD]).tolist()
        mse = clean if isinstance(problem.code, IdealLink) else clean + (lost or 0) * (dead - clean)
    return Prediction({}, error, mse, lost)


def _analog_links(
    outcome: Outcome, terminals: Terminals, _settings: SimulationSettings
) -> Callable[[int, int], Link]:
    problem, table = outcome.problem, outcome.problem.table
    assert isinstance(table, AnalogTable) and isinstance(outcome.scheme, Analog)
    choose = outcome.scheme.choose

    def link(user: int, draw: int) -> Link:
        sinr = float(outcome.sinrs[draw, user])
        if outcome.plans:
            ratio = table.bandwidth_ratio(problem.channel_uses[user])
            model, name = table.options(problem.tasks[user], ratio)[outcome.plans[draw].rungs[user]]
        else:
            model, name = choose(table, problem, user, sinr)
        terminal = terminals.of_model(model, name, _decibels(sinr))
        curve = model.curves[name]
        error = float(np.interp(_decibels(sinr), curve.snr_db, curve.standard_error))
        return Link(terminal, _analog_channel, Prediction(_distortions(outcome, user, draw), error))

    return link


def _analog_channel(sinr: float, rng: np.random.Generator) -> Channel:
    return AnalogChannel(_decibels(sinr), rng)


def _decibels(sinr: float) -> float:
    return 10 * math.log10(sinr) if sinr > 0 else -math.inf
