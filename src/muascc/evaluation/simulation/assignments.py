"""From a scheme's outcome to each user's pictures, codec, task and transport in each draw."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.slots import Layout
from muascc.arrays import FloatArray
from muascc.codecs.stored import TableCodecs
from muascc.coding.blocklength import log10_ber
from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink, Mode
from muascc.coding.loading import link_name
from muascc.coding.nr.link import NrLink
from muascc.distortion.table import Choice, Rung
from muascc.errors import InputError
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source, open_source
from muascc.evaluation.stored_tables import for_each
from muascc.models.precision import choose_device
from muascc.radio.axes import full_gains
from muascc.radio.beamforming import precoder_of
from muascc.radio.effective import ANALOG, GAUSSIAN, MODULATIONS
from muascc.simulation.broadcast import Assignment, Prediction
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.rate_control import Budget, LowerRung
from muascc.simulation.routes import Route, try_out
from muascc.simulation.seeds import Seeds
from muascc.simulation.transport import (
    AnalogSymbols,
    Framed,
    Transport,
    Unframed,
    Unsent,
    framed_channel_uses,
    unframed_channel_uses,
)
from muascc.tasks.built_in import built_in_task, find_tasks
from muascc.tasks.task import BatchTask

_DEAD = math.log10(0.5)
# The risk of an outage is taken over so many true channels in all, as far as memory allows.
_TRUE_CHANNELS = 5000
_TRUE_CHANNEL_ENTRIES = 2_000_000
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
    assignments = []
    sources = []
    for user, (table, name) in enumerate(zip(problem.tables, problem.tasks, strict=True)):
        planned = _choice(outcome, user, 0, _planned_rung(outcome, user, 0))
        task = _task(problem, user, given, partial(codecs[user].head, planned, name))
        # Missing weights are named before the images are looked for.
        codecs[user].blueprint(planned, _decibels(outcome.sinrs[0, user]), task.needs_labels)
        measured = table.provenance.get("own_tasks", {}).get(name, {})
        if changed := sorted(dict(measured.items() - task.state().items())):
            log.warning("the task %s was measured with another %s", name, " and ".join(changed))
        source = open_source(table, own[user], task.needs_labels, out_dir)
        if not task.needs_labels and task.can_score(source.images.samples[0]):
            try_out(task, source.images)
        assigner = _UserAssigner(outcome, user, given, codecs[user], source, device)
        draws = range(len(outcome.sinrs))
        assignments.append([assigner.assignment(draw, settings.mode) for draw in draws])
        sources.append(source)
    return assignments, sources


class _UserAssigner:
    """Makes one user's assignments.

    Args:
        given: the user-defined tasks, by their names.
    """

    def __init__(
        self,
        outcome: Outcome,
        user: int,
        given: Mapping[str, BatchTask],
        codecs: TableCodecs,
        source: Source,
        device: str,
    ) -> None:
        self._outcome = outcome
        self._user = user
        self._given = given
        self._codecs = codecs
        self._source = source
        self._device = device
        self._table = outcome.problem.tables[user]
        self._task_name = outcome.problem.tasks[user]
        self._route_of = cache(Route) if self._task_name in given else _shared_route
        self._route = cache(self._make_route)

    def assignment(self, draw: int, mode: str) -> Assignment:
        rung = _planned_rung(self._outcome, self._user, draw)
        choice = _choice(self._outcome, self._user, draw, rung)
        route = self._route(draw, rung)
        transport, cost, errors = _carrier(self._outcome, self._user, draw, mode)
        channel_uses = float(planned_uses(self._outcome, draw)[self._user])
        budget = Budget(channel_uses, self._pixels(choice), cost, self._lower_rungs(draw, rung))
        predicted = _prediction(self._outcome, choice, self._user, draw)
        if self._source.split == "own":
            predicted = Prediction(packet_error_rate=predicted.packet_error_rate)
        return Assignment(route, transport, budget, predicted, errors)

    def _make_route(self, draw: int, rung: int) -> Route:
        choice = _choice(self._outcome, self._user, draw, rung)
        head = partial(self._codecs.head, choice, self._task_name)
        task = _task(self._outcome.problem, self._user, self._given, head)
        snr_db = _decibels(float(self._outcome.sinrs[draw, self._user]))
        blueprint = self._codecs.blueprint(choice, snr_db, task.needs_labels)
        return self._route_of(blueprint, (task, *task.beside), self._source.images, self._device)

    def _pixels(self, choice: Choice) -> int | None:
        """Of the images that the planned channel uses are for. Features have one size for all."""
        if self._table.is_analog and self._table.image_size is not None:
            return math.prod(self._table.image_size)
        if choice.codec is not None and choice.codec.kind == "features":
            return None
        return self._codecs.budget_pixels

    def _lower_rungs(self, draw: int, planned: int) -> list[LowerRung]:
        if self._table.is_analog:
            return []
        ladder = self._table.ladder(self._task_name)
        steps = []
        above = ladder[planned]
        for number in _fallback_order(ladder, planned):
            rung = ladder[number]
            added = rung.clean_distortion - above.clean_distortion
            saved = abs(1 - rung.source_bits / above.source_bits)
            steps.append(LowerRung(partial(self._route, draw, number), added / saved))
            above = rung
        return steps


def _fallback_order(ladder: Sequence[Rung], planned: int) -> list[int]:
    """The rungs below the planned one, from the top down, without any that a shorter one beats.

    Those that are budgets come last unless the planned one is too, since a long image at a fixed
    quality would fall several qualities to fit one.
    """
    useful = []
    least_distortion = math.inf
    for number, rung in enumerate(ladder[:planned]):
        if rung.codec is not None and rung.clean_distortion <= least_distortion:
            least_distortion = rung.clean_distortion
            useful.append(number)
    is_budget = [rung.codec is not None and rung.codec.budget for rung in ladder]
    return sorted(useful, key=lambda number: (is_budget[number] != is_budget[planned], -number))


def _planned_rung(outcome: Outcome, user: int, draw: int) -> int:
    if outcome.rungs is not None:
        return int(outcome.rungs[draw, user])
    return int(outcome.plans[draw].rungs[user])


def _choice(outcome: Outcome, user: int, draw: int, rung: int) -> Choice:
    problem, plans = outcome.problem, outcome.plans
    demand = problem.demand(user, _shares(outcome, draw)[user] or 1)
    ber = float(plans[draw].log10_bers[user]) if plans else math.nan
    return problem.tables[user].choice(demand, rung, float(outcome.sinrs[draw, user]), ber)


def _task(
    problem: Problem, user: int, given: Mapping[str, BatchTask], head: Callable[[], object]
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


def _prediction(outcome: Outcome, choice: Choice, user: int, draw: int) -> Prediction:
    problem, lost, mse = outcome.problem, None, None
    distortions = {kind: float(each[draw, user]) for kind, each in outcome.user_distortions.items()}
    is_sent = choice.bits is not None and planned_uses(outcome, draw)[user]
    if is_sent and (rates := outcome.plans[draw].packet_error_rates) is not None:
        lost = float(rates[user])
    if choice.mse is not None and not problem.channel_error:
        clean, dead = choice.mse([outcome.plans[draw].log10_bers[user], _DEAD]).tolist()
        mse = clean if isinstance(problem.code, IdealLink) else clean + (lost or 0) * (dead - clean)
    return Prediction(distortions, choice.standard_error, mse, lost)


class _Carrier(NamedTuple):
    """A transport, what it spends on a signal (see `Budget.cost`), and how it fails."""

    transport: Transport
    cost: Callable[[int], float]
    errors: ErrorModel | None = None


def _carrier(outcome: Outcome, user: int, draw: int, mode: str) -> _Carrier:
    problem = outcome.problem
    if problem.tables[user].is_analog:
        has_subbands = outcome.powers[draw].ndim > 1 and len(outcome.powers[draw]) > 1
        return _Carrier(partial(AnalogSymbols, sc_fdma=has_subbands and mode == "symbols"), float)
    if mode == "symbols" and not isinstance(problem.code, IdealLink | NrLink):
        raise InputError(
            f"simulation=symbols sends NR's LDPC, but {link_name(problem.code)} is known only by "
            "its error rates; use simulation=packets, or link=nr"
        )
    plan = outcome.plans[draw]
    if not _shares(outcome, draw)[user]:
        return _Carrier(Unsent, lambda stream_bytes: 0)
    length = problem.blocklength
    rate = float(plan.code_rates[user])
    planned = _mode(problem, plan, user, mode)
    if mode == "bits":
        errors = ErrorModel(1, partial(_bit_error_rates, problem, planned))
    else:
        errors = ErrorModel(planned.code_rate * length, planned.packet_error_rate)
    if mode == "bits" or (mode == "packets" and isinstance(problem.code, IdealLink)):
        unframed = partial(Unframed, errors, rate)
        return _Carrier(unframed, partial(unframed_channel_uses, rate), errors)
    framed = partial(Framed, planned, length, real_symbols=mode == "symbols")
    return _Carrier(framed, partial(framed_channel_uses, planned, length), errors)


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
    outcome: Outcome, settings: SimulationSettings, user: int, draw: int, trials: Sequence[int]
) -> RadioChannel:
    """What a user meets in its slot of a draw. Unless real symbols are sent, it is white noise."""
    problem, (_, together, cancels) = outcome.problem, layout_of(outcome, draw)
    gains = full_gains(outcome.channels)[draw]
    precoder = precoder_of(outcome.beams[draw], outcome.powers[draw] * together[user])
    precoder = precoder.reshape(gains.shape[:3])
    seeds = Seeds(settings.seed, user)
    channel = RadioChannel.of(
        user, gains, precoder, problem.channel_error, problem.error_basis, len(trials), seeds, draw
    )
    streams = (*cancels[user], user)
    if len(gains) > 1:
        modulations = [modulation(outcome, settings, stream, draw) for stream in streams]
        channel = replace(channel, modulations=modulations)
    if cancels[user]:
        modes = [_mode(problem, outcome.plans[draw], stream, settings.mode) for stream in streams]
        curves = [mode.packet_error_rate for mode in modes]
        channel = replace(channel, cancels=cancels[user], curves=curves)
    return channel if settings.mode == "symbols" else channel.as_white_noise()


def possible_sinrs(
    outcome: Outcome, settings: SimulationSettings, user: int, draw: int
) -> FloatArray:
    """A user's SINR in a draw, or with a channel error its SINRs on many true channels."""
    gains = full_gains(outcome.channels)
    count = min(_TRUE_CHANNELS // len(gains), _TRUE_CHANNEL_ENTRIES // gains[draw].size)
    return radio_channel(outcome, settings, user, draw, range(max(count, 1))).sinrs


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


def _bit_error_rates(problem: Problem, mode: Mode, sinrs: FloatArray) -> FloatArray:
    """The ideal code's BERs; or for another code, those that spoil as many packets."""
    length = problem.blocklength
    if isinstance(problem.code, IdealLink):
        return 10 ** log10_ber(sinrs, mode.code_rate, length, problem.ber_model)
    passing = 1 - np.asarray(mode.packet_error_rate(sinrs), dtype=float)
    return np.minimum(1 - passing ** (1 / (mode.code_rate * length)), 0.5)


def _decibels(sinr: float) -> float:
    return 10 * math.log10(sinr) if sinr > 0 else -math.inf
