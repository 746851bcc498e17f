"""From every trial's scores to estimates, each beside its prediction.

Intervals take images as the independent units, or groups of images that overlap, so repeats narrow
only the channel's part. The errors of users with different images add as independent ones. Where
packets span images, the units are blocks of ⌈4L/T⌉ consecutive ones. Accuracy has Wilson's
interval, the rest Student's, and a single unit has none. Where few images are damaged,
`rare_damage` widens them.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from statistics import fmean, mean
from typing import NamedTuple

import numpy as np

from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.data.groups import by_group
from muascc.data.samples import groups_of
from muascc.evaluation.results import SimulatedUser
from muascc.evaluation.simulation.image_scores import ImageScores
from muascc.evaluation.simulation.sources import Source
from muascc.simulation.broadcast import Trial
from muascc.simulation.rare_damage import WeightedScores, weighted_mean
from muascc.simulation.statistics import (
    Estimate,
    distortion_estimate,
    linearised_ratio,
    mean_estimate,
    share_estimate,
    sum_estimate,
)
from muascc.tasks.metrics import POOLED_PSNR, PSNR, pooled_columns, score_columns
from muascc.tasks.task import BatchTask

# A block holds the images of this many packets, so that few packets lie across two blocks.
_PACKETS_PER_BLOCK = 4


class Served(NamedTuple):
    """What one user was sent: its first `images` of `source`, and their trials in order.

    Attributes:
        expected: for each image, how it may arrive, where damage is rare.
    """

    tasks: Sequence[BatchTask]
    source: Source
    images: int
    trials: Sequence[Trial]
    expected: Sequence[Sequence[WeightedScores]] | None = None

    @property
    def is_scored(self) -> bool:
        return bool(self.trials[0].scored.scores)

    @property
    def groups(self) -> list[str]:
        return groups_of(self.source.images.samples[: self.images])

    def scores(
        self, task: int, expected: bool, convert: Callable[[float], float] = float
    ) -> FloatArray:
        """Each image's mean score in one of the `tasks`: over the repeats, or as `expected`."""
        if expected and self.expected is not None:
            return np.array([weighted_mean(strata, task, convert) for strata in self.expected])
        values = [convert(trial.scored.scores[task]) for trial in self.trials]
        return np.reshape(values, (-1, self.images)).mean(axis=0)

    def distortions(self, task: int, expected: bool) -> FloatArray:
        """Each image's mean distortion in one of the `tasks`."""
        return self.scores(task, expected, self.tasks[task].metric.distortion)


def score_images(problem: Problem, served: Sequence[Served], mode: str) -> ImageScores:
    """Average each image's scores over the repeats."""
    observed = _image_scores(problem, served, mode, expected=False)
    if all(user.expected is None for user in served):
        return observed
    return replace(observed, expected=_image_scores(problem, served, mode, expected=True))


def _image_scores(
    problem: Problem, served: Sequence[Served], mode: str, expected: bool
) -> ImageScores:
    names = []
    users = []
    distortions: list[FloatArray | None] = []
    decisions = []
    for own, column in zip(served, score_columns(problem.tasks, problem.metrics), strict=True):
        names.append([sample.name for sample in own.source.images.samples[: own.images]])
        if own.is_scored:
            columns = [column, *(str(task.metric.column) for task in own.tasks[1:])]
            users.append({name: own.scores(task, expected) for task, name in enumerate(columns)})
            distortions.append(own.distortions(0, expected))
        else:
            users.append({})
            distortions.append(None)
        firsts = (trial.scored.decision for trial in own.trials[: own.images])
        decisions.append([own.source.class_name(n) for n in firsts if n is not None])
    uses = (trial.queued.allowed for own in served for trial in own.trials)
    span = problem.blocklength / min(filter(None, uses), default=math.inf)
    block = (
        math.ceil(_PACKETS_PER_BLOCK * span) if mode in ("packets", "symbols") and span > 1 else 1
    )
    weights = problem.weights.tolist()
    groups = [user.groups for user in served]
    return ImageScores(
        names, weights, users, distortions, decisions, block, problem.objective, groups=groups
    )


def summarise_user(problem: Problem, user: int, own: Served, images: ImageScores) -> SimulatedUser:
    """What one user got, but for its SINR."""
    trials = own.trials
    scores = {}
    if own.is_scored:
        column = pooled_columns(problem.tasks, problem.metrics)[user]
        scores = _user_scores(own, column, images.block)
    spent = [trial.arrival.channel_uses for trial in trials]
    return SimulatedUser(
        task=problem.tasks[user],
        images=own.images,
        planned_channel_uses=mean(trial.queued.allowed for trial in trials),
        channel_uses=float(np.mean(spent)),
        most_channel_uses=float(max(spent)),
        reduced_share=fmean(trial.queued.is_reduced for trial in trials),
        unsent_share=fmean(trial.queued.is_unsent for trial in trials),
        damaged_share=fmean(trial.arrival.damaged for trial in trials),
        expected_damaged_share=float(np.mean([trial.arrival.risk for trial in trials])),
        packets=sum(trial.arrival.packets for trial in trials) or None,
        packet_error_rate=_packet_error_rate(trials),
        scores=scores,
    )


def _user_scores(own: Served, column: str, block: int) -> dict[str, Estimate]:
    """The score of the user's own task under `column`, and both means of any PSNR."""
    distortion = replace(
        _mean_distortion(own, 0, block),
        predicted=_predicted(own.trials),
        prediction_error=_mean(trial.predicted.standard_error for trial in own.trials),
    )
    scores = {column: distortion.through(own.tasks[0].metric)}
    for place, task in enumerate(own.tasks):
        is_psnr = task.metric.column == PSNR.column
        if place > 0 or is_psnr:
            observed = mean_estimate(by_group(own.scores(place, expected=False), own.groups), block)
            expected = mean_estimate(by_group(own.scores(place, expected=True), own.groups), block)
            scores[str(task.metric.column)] = observed.covering(expected)
        if place > 0 and is_psnr:
            mse = _mean(trial.predicted.mse for trial in own.trials)
            predicted = None if mse is None else {"measured": mse}
            pooled = replace(_mean_distortion(own, place, block), predicted=predicted)
            scores[str(POOLED_PSNR.column)] = pooled.through(PSNR)
    return scores


def _mean_distortion(own: Served, task: int, block: int) -> Estimate:
    metric = own.tasks[task].metric
    observed = by_group(own.distortions(task, expected=False), own.groups)
    expected = by_group(own.distortions(task, expected=True), own.groups)
    return distortion_estimate(metric, observed, expected, block, own.tasks[task].needs_labels)


def weighted_distortion(
    problem: Problem, served: Sequence[Served], images: ImageScores
) -> Estimate | None:
    """The plan's objective, unless a user has no scores."""
    if not (parts := images.parts()):
        return None
    curves = [_predicted(own.trials) for own in served]
    predicted = None
    if all(curves):
        predicted = {
            kind: float(problem.total(np.array([curve[kind] for curve in curves if curve])))
            for kind in curves[0] or ()
        }
    # Users of one ladder share its images, and so its error.
    errors: dict[tuple[int, str], float] = {}
    for user, weight in enumerate(images.counted_weights()):
        error = _mean(trial.predicted.standard_error for trial in served[user].trials)
        ladder = id(problem.tables[user]), problem.tasks[user]
        errors[ladder] = errors.get(ladder, 0) + weight * (math.nan if error is None else error)
    most = max(1, *(each.max() for each in images.user_distortions if each is not None))
    estimate = sum_estimate(parts, images.block)
    if images.expected is not None:
        estimate = estimate.covering(sum_estimate(images.expected.parts(), images.block))
    estimate = estimate.within(0.0, float(most * problem.weights.sum()))
    error = _mean([math.hypot(*errors.values())])
    return replace(estimate, predicted=predicted, prediction_error=error)


def notes_on(
    number: int, user: SimulatedUser, own: Served, size: tuple[int, int], is_shared: bool
) -> list[str]:
    """What rate control did, and which pictures were sent.

    Args:
        size: of the pictures that were planned for.
        is_shared: whether all users' pictures come from the same kind of place.
    """
    notes, trials, task = [], own.trials, own.tasks[0]
    if user.reduced_share:
        notes.append(
            f"user {number} sent {user.reduced_share:.1%} of its images at a lower rate than "
            "planned, to keep to its channel uses"
        )
    if user.unsent_share:
        notes.append(
            f"user {number} left {user.unsent_share:.1%} of its images unsent, since even its "
            "lowest rung exceeds its channel uses"
        )
    share = fmean(math.prod(trial.queued.size) for trial in trials) / math.prod(size)
    whose = "" if is_shared else f"user {number}: "
    notes += [whose + own.source.note] if own.source.note else []
    if own.source.split == "own":
        larger = f", which are larger than its {size[0]} × {size[1]}; see simulation.max_side"
        notes[-1] += larger if share > 2 else ""
        notes += task.remarks([min(trial.queued.size) for trial in trials], min(size))
    return notes


def _mean(values: Iterable[float | None]) -> float | None:
    found = np.array(list(values), dtype=float).mean()
    return None if np.isnan(found) else float(found)


def _predicted(trials: Sequence[Trial]) -> dict[str, float] | None:
    kinds = trials[0].predicted.distortions
    if not kinds:
        return None
    return {kind: fmean(trial.predicted.distortions[kind] for trial in trials) for kind in kinds}


def _packet_error_rate(trials: Sequence[Trial]) -> Estimate | None:
    lost, sent = np.array([(t.arrival.lost, t.arrival.packets) for t in trials], float).T
    if not sent.any():
        return None
    found = share_estimate(linearised_ratio(lost, sent), tries=max(1, int(sent.mean())))
    # A draw with more time has more packets, and the share that is found counts each once.
    rates = [trial.predicted.packet_error_rate or 0 for trial in trials]
    planned = fmean(rates, [trial.queued.allowed for trial in trials])
    return replace(found.within(0, 1), planned=planned)
