"""From a scheme's outcome to each user's pictures, codec, task and transport in each draw."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.slots import Layout
from muascc.arrays import FloatArray
from muascc.codecs.stored import TableCodecs
from muascc.codecs.transceiver import Silence
from muascc.coding.blocklength import log10_ber
from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink, Mode
from muascc.coding.loading import link_name
from muascc.coding.nr.link import NrLink
from muascc.distortion.table import Choice
from muascc.errors import InputError
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.simulation.broadcast import Assignment, Prediction, Route
from muascc.evaluation.simulation.radio_channel import RadioChannel
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source, open_source
from muascc.evaluation.simulation.transport import (
    AnalogChannel,
    AnalogSymbols,
    BitChannel,
    Framed,
    Modelled,
    PacketChannel,
    Packing,
    Transport,
    Unsent,
)
from muascc.evaluation.stored_tables import for_each
from muascc.models.precision import choose_device
from muascc.pictures import size_of
from muascc.radio.axes import full_gains
from muascc.radio.beamforming import precoder_of
from muascc.radio.effective import ANALOG, GAUSSIAN, MODULATIONS
from muascc.tasks.built_in import built_in_task, find_tasks
from muascc.tasks.task import Batch, BatchTask

_DEAD = math.log10(0.5)
# What is built in gives the same results again, so its routes serve all the points of a sweep.
_shared_route = lru_cache(maxsize=16)(Route)

log = logging.getLogger(__name__)


def assign(
    outcome: Outcome, settings: SimulationSettings, out_dir: Path | None
) -> tuple[list[list[Assignment]], list[Source]]:
    """For each user, its assignment in each draw, and its images. All is checked here."""
    problem, device = outcome.problem, str(choose_device("simulation.device", settings.device))
    given = {task.name: task for task in find_tasks("simulation.tasks", settings.tasks)}
    if unused := sorted(given.keys() - set(problem.tasks)):
        log.warning("no user has the task %s of simulation.tasks", " or ".join(unused))
    own = settings.for_users(problem.tables)
    codecs = for_each(
        lambda table, folder, codec: TableCodecs(table, folder, device, codec, settings.backbone),
        problem.tables,
        [each.weights_dir for each in own],
        [each.codec for each in own],
    )
    own_route, assignments, sources = cache(Route), [], []
    for user, (table, name) in enumerate(zip(problem.tables, problem.tasks, strict=True)):
        route_of = own_route if name in given else _shared_route
        choices = [_choice(outcome, user, draw) for draw in range(len(outcome.sinrs))]
        tasks = [_task(problem, user, given, partial(codecs[user].head, c, name)) for c in choices]
        classifies = tasks[0].needs_labels
        blueprints = [
            codecs[user].blueprint(choice, _decibels(sinr), classifies)
            for choice, sinr in zip(choices, outcome.sinrs[:, user].tolist(), strict=True)
        ]
        transports = [_transport(outcome, user, n, settings.mode) for n in range(len(choices))]
        measured = table.provenance.get("own_tasks", {}).get(name, {})
        if changed := sorted(dict(measured.items() - tasks[0].state().items())):
            log.warning("the task %s was measured with another %s", name, " and ".join(changed))
        sources.append(source := open_source(table, own[user], classifies, out_dir))
        if not classifies and tasks[0].can_score(source.images.samples[0]):
            _try_out(tasks[0], source)
        assignments.append(
            [
                Assignment(
                    route_of(blueprints[n], (task, *task.beside), source.images),
                    transports[n],
                    _prediction(outcome, choices[n], user, n),
                )
                for n, task in enumerate(tasks)
            ]
        )
    return assignments, sources


def _choice(outcome: Outcome, user: int, draw: int) -> Choice:
    problem, plans = outcome.problem, outcome.plans
    number = outcome.rungs[draw, user] if outcome.rungs is not None else plans[draw].rungs[user]
    demand = problem.demand(user, _shares(outcome, draw)[user] or 1)
    ber = float(plans[draw].log10_bers[user]) if plans else math.nan
    return problem.tables[user].choice(demand, int(number), float(outcome.sinrs[draw, user]), ber)


def _task(
    problem: Problem, user: int, given: dict[str, BatchTask], head: Callable[[], object]
) -> BatchTask:
    name, metric = problem.tasks[user], problem.metrics[user]
    measured = problem.tables[user].provenance.get("own_tasks", {}).get(name)
    task = given.get(name) or (built_in_task(metric, head) if measured is None else None)
    if task is None:
        raise InputError(
            f"user {user + 1} has the task {name}, and a table runs no code; give that task as in "
            "'simulation.tasks=[my_tasks.MyTask]', or set simulation=none"
        )
    if task.metric != metric and (metric.column is None or task.metric.column != metric.column):
        raise InputError(
            f"simulation.tasks scores {name} by {task.metric.name}, but the table of user "
            f"{user + 1} was measured by {metric.name}; give the task that was measured"
        )
    return task


def _try_out(task: BatchTask, source: Source) -> None:
    """Score a lost picture, so that a task that cannot do these pictures says so at once."""
    image = source.images[0][0][None]
    task.scores(Silence().decode((), size_of(image)), Batch(source.images.samples[:1], image.clone))


def _prediction(outcome: Outcome, choice: Choice, user: int, draw: int) -> Prediction:
    problem, lost, mse = outcome.problem, None, None
    distortions = {kind: float(each[draw, user]) for kind, each in outcome.user_distortions.items()}
    is_sent = choice.bits is not None and planned_uses(outcome, draw)[user]
    if is_sent and (rates := outcome.plans[draw].packet_error_rates) is not None:
        lost = float(rates[user])
    if choice.mse is not None and not problem.channel_error:
        clean, dead = choice.mse([outcome.plans[draw].log10_bers[user], _DEAD]).tolist()
        mse = clean if isinstance(problem.code, IdealLink) else clean + (lost or 0) * (dead - clean)
    return Prediction(
        distortions, choice.standard_error, mse, lost, float(planned_uses(outcome, draw)[user])
    )


def _transport(outcome: Outcome, user: int, draw: int, mode: str) -> Transport:
    problem = outcome.problem
    if problem.tables[user].is_analog:
        return AnalogSymbols if mode == "symbols" else partial(Modelled, _analog_channel)
    if mode == "symbols" and not isinstance(problem.code, IdealLink | NrLink):
        raise InputError(
            f"simulation=symbols sends NR's LDPC, but {link_name(problem.code)} is known only by "
            "its error rates; use simulation=packets, or link=nr"
        )
    plan = outcome.plans[draw]
    if not _shares(outcome, draw)[user]:
        return Unsent
    length, rate = problem.blocklength, float(plan.code_rates[user])
    planned, is_ideal = _mode(problem, plan, user, mode), isinstance(problem.code, IdealLink)
    if mode == "symbols" or (mode == "packets" and not is_ideal):
        is_bare = plan.turns is None and problem.is_flat and planned.mcs is None
        subbands = max(np.count_nonzero(plan.powers[..., user]), 1)
        return partial(Framed, planned, length, spread=0 if is_bare else subbands)
    if not is_ideal:
        return _flipping(Packing(rate, length, True), partial(_ber_of_mode, planned, length))
    packing = Packing(rate, length, planned_uses(outcome, draw)[user] < length)
    if mode == "packets":
        return partial(Modelled, partial(PacketChannel, packing))
    return _flipping(packing, lambda sinr: float(log10_ber(sinr, rate, length, problem.ber_model)))


def planned_uses(outcome: Outcome, draw: int) -> FloatArray:
    """Each user's channel uses for a picture, in its slot and its subbands."""
    return outcome.problem.channel_uses * _shares(outcome, draw)


def _shares(outcome: Outcome, draw: int) -> FloatArray:
    """Where all have all of the time and one subband, a user with no power is still sent to."""
    plan = outcome.plans[draw] if outcome.plans else None
    if plan is None or (plan.turns is None and plan.powers.ndim == 1):
        return np.ones(outcome.problem.users)
    return plan.shares * plan.subband_shares


def layout_of(outcome: Outcome, draw: int) -> Layout:
    """Who hears and who cancels whom in a draw."""
    return Layout.of(outcome.plans[draw].turns if outcome.plans else None, outcome.problem.users)


def radio_channel(
    outcome: Outcome, settings: SimulationSettings, user: int, draw: int, pictures: int
) -> RadioChannel:
    """What a user meets in its slot of a draw."""
    problem, (_, together, cancels) = outcome.problem, layout_of(outcome, draw)
    gains = full_gains(outcome.channels)[draw]
    precoder = precoder_of(outcome.beams[draw], outcome.powers[draw] * together[user])
    error, seeds = problem.channel_error, (settings.seed, user, draw)
    channel = RadioChannel.of(
        user, gains, precoder.reshape(gains.shape[:3]), error, pictures, seeds
    )
    streams = (*cancels[user], user)
    if len(gains) > 1:
        own = [modulation(outcome, settings, each, draw) for each in streams]
        channel = replace(channel, modulations=own)
    if not cancels[user]:
        return channel
    modes = (_mode(problem, outcome.plans[draw], each, settings.mode) for each in streams)
    return replace(channel, cancels=cancels[user], curves=[m.packet_error_rate for m in modes])


def modulation(outcome: Outcome, settings: SimulationSettings, user: int, draw: int) -> int:
    """Of a user's symbols, as `effective_sinr` takes it."""
    if outcome.problem.tables[user].is_analog:
        return ANALOG
    block = _mode(outcome.problem, outcome.plans[draw], user, settings.mode).block
    return block.bits_per_symbol if block and block.bits_per_symbol in MODULATIONS else GAUSSIAN


def _mode(problem: Problem, plan: Plan, user: int, mode: str) -> Mode:
    """The plan's; or for real symbols of an ideal code, NR's safest that carries its rate."""
    length, rate = problem.blocklength, float(plan.code_rates[user])
    if mode != "symbols" or not isinstance(problem.code, IdealLink):
        block = None if plan.modes is None else plan.modes[user]
        same = [m for m in problem.code.modes(rate, length) if block in (None, m.block)]
        return _safest([m for m in same if math.isclose(m.code_rate, rate)], plan.sinrs[user])
    uses = problem.channel_uses[user] * (plan.shares[user] * plan.subband_shares[user] or 1)
    needed = framed_rate(plan.source_bits[user], uses, length)
    if not (modes := list(NrLink().modes(max(needed, rate), length))):
        raise InputError(f"NR has no mode of {needed:.3g} bits a channel use; plan with link=nr")
    return _safest(modes, plan.sinrs[user])


def _safest(modes: list[Mode], sinr: float) -> Mode:
    return min(modes, key=lambda mode: float(mode.packet_error_rate(np.array([sinr]))[0]))


def _ber_of_mode(mode: Mode, blocklength: int, sinr: float) -> float:
    """log10 of the BER that spoils as many packets."""
    whole = 1 - float(mode.packet_error_rate(np.array([sinr]))[0])
    return min(math.log10(1 - whole ** (1 / (mode.code_rate * blocklength)) + 1e-300), _DEAD)


def _flipping(packing: Packing, ber_at: Callable[[float], float]) -> Transport:
    return partial(Modelled, lambda sinr, rng: BitChannel(packing, ber_at(sinr), rng))


def _analog_channel(sinr: float, rng: np.random.Generator) -> AnalogChannel:
    return AnalogChannel(_decibels(sinr), rng)


def _decibels(sinr: float) -> float:
    return 10 * math.log10(sinr) if sinr > 0 else -math.inf
