"""From every trial's scores to estimates, each beside its prediction.

Intervals take images as the independent units, so repeats narrow only the channel's part. The
errors of users with different images add as independent ones. Where packets span images, the units
are blocks of ⌈4L/T⌉ consecutive images. Accuracy has Wilson's interval, the rest Student's, and a
single image has none. If only a few damaged images can be expected, the interval may miss their
effect, and a note asks for more repeats.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from muascc.allocation.problem import Problem
from muascc.evaluation.results import SimulatedUser
from muascc.evaluation.simulation.broadcast import Trial
from muascc.evaluation.simulation.image_scores import ImageScores
from muascc.evaluation.simulation.rate_control import QueuedImage
from muascc.evaluation.simulation.sources import Source
from muascc.evaluation.statistics import (
    Estimate,
    linearised_ratio,
    mean_estimate,
    share_estimate,
    sum_estimate,
)
from muascc.tasks.metrics import PSNR, score_columns
from muascc.tasks.task import BatchTask

# A block holds the images of this many packets, so that few packets lie across two blocks.
_PACKETS_PER_BLOCK = 4
_FEW_DAMAGED = 10


class Served(NamedTuple):
    """What one user was sent: its first `images` of `source`, and their trials in order."""

    tasks: Sequence[BatchTask]
    source: Source
    images: int
    trials: Sequence[Trial]

    def by_image(self, values: Iterable[float]) -> np.ndarray:
        """Means over the repeats of a value for each trial."""
        return np.reshape(list(values), (-1, self.images)).mean(axis=0)


def score_images(problem: Problem, served: Sequence[Served], mode: str) -> ImageScores:
    """Average each image's scores over the repeats."""
    names, users, distortions, decisions = [], [], [], []
    for own, column in zip(served, score_columns(problem.tasks, problem.metrics), strict=True):
        names.append([sample.name for sample in own.source.images.samples[: own.images]])
        scores = list(zip(*(trial.scored.scores for trial in own.trials), strict=True))
        columns = [column, *(str(task.metric.column) for task in own.tasks[1:])]
        users.append(dict(zip(columns, map(own.by_image, scores), strict=False)))
        metric = own.tasks[0].metric
        distortions.append(own.by_image(map(metric.distortion, scores[0])) if scores else None)
        firsts = (trial.scored.decision for trial in own.trials[: own.images])
        decisions.append([own.source.class_name(n) for n in firsts if n is not None])
    uses = (trial.queued.allowed for own in served for trial in own.trials)
    span = problem.blocklength / min(filter(None, uses), default=math.inf)
    block = (
        math.ceil(_PACKETS_PER_BLOCK * span) if mode in ("packets", "symbols") and span > 1 else 1
    )
    weights = problem.weights.tolist()
    return ImageScores(names, weights, users, distortions, decisions, block, problem.objective)


def summarise_user(problem: Problem, user: int, own: Served, images: ImageScores) -> SimulatedUser:
    """What one user got, but for its SINR."""
    trials, block, scores, pooled = own.trials, images.block, {}, None
    if (distortions := images.user_distortions[user]) is not None:
        (column, _), *beside = images.users[user].items()
        metric = own.tasks[0].metric
        found = (share_estimate if own.tasks[0].needs_labels else mean_estimate)(distortions, block)
        found = replace(
            found.within(0, 1 if distortions.max() <= 1 else math.inf),
            predicted=_predicted(trials),
            prediction_error=_mean(trial.predicted.standard_error for trial in trials),
        )
        scores = {column: found.through(metric)}
        scores |= {name: mean_estimate(values, block) for name, values in beside}
        if PSNR.column in dict(beside):
            pooled = _pooled_psnr_db(own, 1 + list(dict(beside)).index(str(PSNR.column)), block)
    spent = [trial.arrival.channel_uses for trial in trials]
    return SimulatedUser(
        task=problem.tasks[user],
        images=own.images,
        planned_channel_uses=_mean_uses(trials),
        channel_uses=float(np.mean(spent)),
        most_channel_uses=float(max(spent)),
        reduced_share=fmean(_is_reduced(trial.queued) for trial in trials),
        unsent_share=fmean(trial.queued.is_unsent for trial in trials),
        damaged_share=fmean(trial.arrival.damaged for trial in trials),
        expected_damaged_share=float(np.mean([trial.arrival.risk for trial in trials])),
        packets=sum(trial.arrival.packets for trial in trials) or None,
        packet_error_rate=_packet_error_rate(trials),
        pooled_psnr_db=pooled,
        scores=scores,
    )


def weighted_distortion(
    problem: Problem, served: Sequence[Served], images: ImageScores
) -> Estimate | None:
    """The plan's objective, unless a user has no scores."""
    if not (parts := images.parts()):
        return None
    curves = [_predicted(own.trials) for own in served]
    predicted = {
        kind: float(problem.total(np.array([each[kind] for each in curves]))) for kind in curves[0]
    }
    # Users of one ladder share its images, and so its error.
    errors: dict[tuple[int, str], float] = {}
    for user, weight in enumerate(images.counted_weights()):
        error = _mean(trial.predicted.standard_error for trial in served[user].trials)
        ladder = id(problem.tables[user]), problem.tasks[user]
        errors[ladder] = errors.get(ladder, 0) + weight * (math.nan if error is None else error)
    most = max(1, *(each.max() for each in images.user_distortions if each is not None))
    estimate = sum_estimate(parts, images.block).within(0.0, float(most * problem.weights.sum()))
    error = _mean([math.hypot(*errors.values())])
    return replace(estimate, predicted=predicted, prediction_error=error)


def notes_on(
    number: int, user: SimulatedUser, own: Served, size: tuple[int, int], is_shared: bool
) -> list[str]:
    """Damage too rare to be measured, rate control, and other pictures.

    Args:
        size: of the pictures that were planned for.
        is_shared: whether all users' pictures come from the same kind of place.
    """
    notes, trials, task = [], own.trials, own.tasks[0]
    expected = sum(trial.arrival.risk for trial in trials)
    if 0.1 <= expected < min(_FEW_DAMAGED, len(trials) / 2):
        notes.append(
            f"user {number} can expect only {expected:.1f} damaged images, too few for the "
            "interval to be trusted; raise simulation.repeats"
        )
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
    share = fmean(math.prod(trial.size) for trial in trials) / math.prod(size)
    whose = "" if is_shared else f"user {number}: "
    notes += [whose + own.source.note] if own.source.note else []
    if own.source.split == "own":
        larger = f", which are larger than its {size[0]} × {size[1]}; see simulation.max_side"
        notes[-1] += larger if share > 2 else ""
        notes += task.remarks([min(trial.size) for trial in trials], min(size))
    return notes


def _is_reduced(queued: QueuedImage) -> bool:
    return queued.route is not queued.planned_route and not queued.is_unsent


def _mean(values: Iterable[float | None]) -> float | None:
    found = np.array(list(values), dtype=float).mean()
    return None if np.isnan(found) else float(found)


def _mean_uses(trials: Sequence[Trial]) -> float:
    uses = [trial.queued.allowed for trial in trials]
    return uses[0] if len(set(uses)) == 1 else fmean(uses)


def _predicted(trials: Sequence[Trial]) -> dict[str, float]:
    kinds = trials[0].predicted.distortions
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


def _pooled_psnr_db(own: Served, place: int, block: int) -> Estimate:
    """The table holds the mean squared error, which predicts this form of PSNR and not the mean."""
    errors = own.by_image(PSNR.distortion(trial.scored.scores[place]) for trial in own.trials)
    linearised = PSNR.score(errors.mean()) - 10 / math.log(10) * (errors / errors.mean() - 1)
    mse = _mean(trial.predicted.mse for trial in own.trials)
    predicted = None if mse is None else {"measured": PSNR.score(mse)}
    return replace(mean_estimate(linearised, block), predicted=predicted)
