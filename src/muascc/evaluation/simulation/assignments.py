"""From a scheme's outcome to each user's pictures, codec, task and transport in each draw."""

import logging
import math
from collections.abc import Sequence
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.codecs.analog import AnalogTransceiver
from muascc.codecs.stored import TableCodecs
from muascc.coding.blocklength import log10_ber
from muascc.coding.framing import framed_rate
from muascc.coding.link import IdealLink, Mode
from muascc.coding.loading import link_name
from muascc.coding.nr.link import NrLink
from muascc.data.samples import Images
from muascc.distortion.rung import Rung
from muascc.distortion.table import Choice
from muascc.errors import InputError
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source, open_source
from muascc.evaluation.stored_tables import for_each
from muascc.models.precision import choose_device
from muascc.simulation.assignment import Assignment, LowerRung, Prediction
from muascc.simulation.error_model import ErrorModel
from muascc.simulation.routes import Route, try_out
from muascc.simulation.transport import (
    AnalogSymbols,
    Framed,
    Unframed,
    Unsent,
    analog_transport,
    framed_channel_uses,
    unframed_channel_uses,
)
from muascc.tasks.built_in import built_in_task, find_tasks
from muascc.tasks.task import BatchTask

_DEAD = math.log10(0.5)
# What is built in gives the same results again, so its routes serve all the points of a sweep.
_shared_route = lru_cache(maxsize=16)(Route)

log = logging.getLogger(__name__)


def assign(
    outcome: Outcome, settings: SimulationSettings, out_dir: Path | None
) -> tuple[list[list[Assignment]], list[Source]]:
    """For each user, its assignment in each draw, and its images. All is checked here."""
    problem = outcome.problem
    device = str(choose_device("simulation.device", settings.device))
    given = {task.name: task for task in find_tasks("simulation.tasks", settings.tasks)}
    unused = sorted(given.keys() - set(problem.tasks))
    if unused:
        log.warning("no user has the task %s of simulation.tasks", " or ".join(unused))
    by_user = settings.for_users(problem.tables)
    codecs = for_each(
        lambda table, folder, codec: TableCodecs(table, folder, device, codec, settings.backbone),
        problem.tables,
        [user_settings.weights_dir for user_settings in by_user],
        [user_settings.codec for user_settings in by_user],
    )
    assignments = []
    sources = []
    for user, name in enumerate(problem.tasks):
        assigner = _Assigner(outcome, user, by_user[user], given.get(name), codecs[user], device)
        source = assigner.checked_source(out_dir)
        draws = range(len(outcome.sinrs))
        assignments.append([assigner.assignment(draw, source) for draw in draws])
        sources.append(source)
    return assignments, sources


class _Assigner:
    """Makes one user's assignments.

    Args:
        given_task: the user's task, if it is user-defined.
    """

    def __init__(
        self,
        outcome: Outcome,
        user: int,
        settings: SimulationSettings,
        given_task: BatchTask | None,
        codecs: TableCodecs,
        device: str,
    ) -> None:
        self._outcome = outcome
        self._user = user
        self._settings = settings
        self._given_task = given_task
        self._codecs = codecs
        self._device = device
        self._problem = outcome.problem
        self._table = outcome.problem.tables[user]
        self._task_name = outcome.problem.tasks[user]
        self._measured_task = self._table.provenance.get("own_tasks", {}).get(self._task_name)
        self._cached_route = _shared_route if given_task is None else cache(Route)
        self._route = cache(self._make_route)

    def checked_source(self, out_dir: Path | None) -> Source:
        """The user's images, once its task and its weights are known to be there."""
        choice = self._choice(0, self._planned_rung(0))
        task = self._task(choice)
        self._codecs.blueprint(choice, self._snr_db(0), task.needs_labels)
        changed = sorted(dict((self._measured_task or {}).items() - task.state().items()))
        if changed:
            keys = " and ".join(changed)
            log.warning("the task %s was measured with another %s", self._task_name, keys)
        source = open_source(self._table, self._settings, task.needs_labels, out_dir)
        if not task.needs_labels and task.can_score(source.images.samples[0]):
            try_out(task, source.images)
        return source

    def assignment(self, draw: int, source: Source) -> Assignment:
        rung = self._planned_rung(draw)
        choice = self._choice(draw, rung)
        predicted = self._prediction(draw, choice)
        if source.split == "own":
            predicted = Prediction(packet_error_rate=predicted.packet_error_rate)
        return self._over_link(draw, self._route(draw, rung, source.images))._replace(
            channel_uses=float(planned_uses(self._outcome, draw)[self._user]),
            pixels=self._pixels(choice),
            lower_rungs=self._lower_rungs(draw, rung, source.images),
            predicted=predicted,
        )

    def _over_link(self, draw: int, route: Route) -> Assignment:
        """The route with its transport, and with no budget yet."""
        problem = self._problem
        mode = self._settings.mode
        if self._table.is_analog:
            has_subbands = len(np.atleast_2d(self._outcome.powers[draw])) > 1
            if has_subbands and mode == "symbols":
                transceiver = route.transceiver()
                if isinstance(transceiver, AnalogTransceiver):
                    transport = analog_transport(transceiver.model, has_one_gain=False)
                    return Assignment(route, transport)
            # Behind its combiner, a user of a flat channel has a gain of 1, as in its table.
            return Assignment(route, AnalogSymbols)
        if mode == "symbols" and not isinstance(problem.code, IdealLink | NrLink):
            raise InputError(
                f"simulation=symbols sends NR's LDPC, but {link_name(problem.code)} is known only "
                "by its error rates; use simulation=packets, or link=nr"
            )
        if not _shares(self._outcome, draw)[self._user]:
            return Assignment(route, Unsent, cost=lambda stream_bytes: 0)
        length = problem.blocklength
        planned = link_mode(self._outcome, self._settings, self._user, draw)
        if mode == "bits":
            errors = ErrorModel(1, partial(_bit_error_rates, problem, planned))
        else:
            errors = ErrorModel(planned.code_rate * length, planned.packet_error_rate)
        if mode == "bits" or (mode == "packets" and isinstance(problem.code, IdealLink)):
            rate = float(self._outcome.plans[draw].code_rates[self._user])
            unframed = partial(Unframed, errors, rate)
            return Assignment(route, unframed, errors, partial(unframed_channel_uses, rate))
        framed = partial(Framed, planned, length, real_symbols=mode == "symbols")
        return Assignment(route, framed, errors, partial(framed_channel_uses, planned, length))

    def _make_route(self, draw: int, rung: int, images: Images) -> Route:
        choice = self._choice(draw, rung)
        task = self._task(choice)
        blueprint = self._codecs.blueprint(choice, self._snr_db(draw), task.needs_labels)
        return self._cached_route(blueprint, (task, *task.beside), images, self._device)

    def _planned_rung(self, draw: int) -> int:
        if self._outcome.rungs is not None:
            return int(self._outcome.rungs[draw, self._user])
        return int(self._outcome.plans[draw].rungs[self._user])

    def _snr_db(self, draw: int) -> float:
        """The one that a DJSCC encoder is told."""
        sinr = self._outcome.planned.sinrs[draw, self._user]
        return 10 * math.log10(sinr) if sinr > 0 else -math.inf

    def _choice(self, draw: int, rung: int) -> Choice:
        outcome = self._outcome
        demand = self._problem.demand(self._user, _shares(outcome, draw)[self._user] or 1)
        ber = float(outcome.plans[draw].log10_bers[self._user]) if outcome.plans else math.nan
        return self._table.choice(demand, rung, float(outcome.sinrs[draw, self._user]), ber)

    def _task(self, choice: Choice) -> BatchTask:
        name = self._task_name
        metric = self._problem.metrics[self._user]
        task = self._given_task
        if task is None and self._measured_task is None:
            task = built_in_task(metric, partial(self._codecs.head, choice, name))
        if task is None:
            raise InputError(
                f"user {self._user + 1} has the task {name}, and a table runs no code; give that "
                "task as in 'simulation.tasks=[my_tasks.MyTask]', or set simulation=none"
            )
        if task.metric != metric and (metric.column is None or task.metric.column != metric.column):
            raise InputError(
                f"simulation.tasks scores {name} by {task.metric.name}, but the table of user "
                f"{self._user + 1} was measured by {metric.name}; give the task that was measured"
            )
        return task

    def _prediction(self, draw: int, choice: Choice) -> Prediction:
        outcome = self._outcome
        user = self._user
        by_curve = outcome.user_distortions.items()
        distortions = {kind: float(values[draw, user]) for kind, values in by_curve}
        lost = None
        if choice.bits is not None and planned_uses(outcome, draw)[user]:
            rates = outcome.plans[draw].packet_error_rates
            lost = None if rates is None else float(rates[user])
        mse = None
        if choice.mse is not None and not self._problem.channel_error:
            mse, dead = choice.mse([outcome.plans[draw].log10_bers[user], _DEAD]).tolist()
            if lost and not isinstance(self._problem.code, IdealLink):
                mse += lost * (dead - mse)
        return Prediction(distortions, choice.standard_error, mse, lost)

    def _pixels(self, choice: Choice) -> int | None:
        """Of the images that the planned channel uses are for. Features have one size for all."""
        if self._table.is_analog and self._table.image_size is not None:
            return math.prod(self._table.image_size)
        if choice.codec is not None and choice.codec.kind == "features":
            return None
        return self._codecs.budget_pixels

    def _lower_rungs(self, draw: int, planned: int, images: Images) -> list[LowerRung]:
        if self._table.is_analog:
            return []
        ladder = self._table.ladder(self._task_name)
        steps = []
        above = ladder[planned]
        for number in _fallback_order(ladder, planned):
            rung = ladder[number]
            added = rung.clean_distortion - above.clean_distortion
            saved = abs(1 - rung.source_bits / above.source_bits)
            steps.append(LowerRung(partial(self._route, draw, number, images), added / saved))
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


def planned_uses(outcome: Outcome, draw: int) -> FloatArray:
    """Each user's channel uses for a picture, in its slot and its subbands."""
    return outcome.problem.channel_uses * _shares(outcome, draw)


def _shares(outcome: Outcome, draw: int) -> FloatArray:
    """Where all have all of the time and one subband, a user with no power is still sent to."""
    plan = outcome.plans[draw] if outcome.plans else None
    if plan is None or (plan.turns is None and plan.powers.ndim == 1):
        return np.ones(outcome.problem.users)
    return plan.shares * plan.subband_shares


def link_mode(outcome: Outcome, settings: SimulationSettings, user: int, draw: int) -> Mode:
    """The plan's; or for real symbols of an ideal code, NR's safest that carries its rate."""
    problem = outcome.problem
    plan = outcome.planned.plans[draw]
    length = problem.blocklength
    rate = float(plan.code_rates[user])
    if settings.mode != "symbols" or not isinstance(problem.code, IdealLink):
        block = None if plan.modes is None else plan.modes[user]
        same = [m for m in problem.code.modes(rate, length) if block in (None, m.block)]
        return _safest([m for m in same if math.isclose(m.code_rate, rate)], plan.sinrs[user])
    uses = problem.channel_uses[user] * (plan.shares[user] * plan.subband_shares[user] or 1)
    needed = framed_rate(plan.source_bits[user], uses, length)
    modes = list(NrLink().modes(max(needed, rate), length))
    if not modes:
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
