"""From every trial's scores to estimates, each beside its prediction."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.evaluation.results import SimulatedUser
from muascc.evaluation.simulation.scores.image_scores import ImageScores
from muascc.evaluation.simulation.sources import Source
from muascc.evaluation.simulation.transmission import Trial
from muascc.evaluation.statistics import Estimate, linearised_ratio, mean_estimate, share_estimate
from muascc.models.protocols import Size

# For each user, its trials by their number.
Trials = Sequence[Sequence[Trial]]

# A block holds the images of this many packets, so that few packets lie across two blocks.
_PACKETS_PER_BLOCK = 4
_FEW_DAMAGED = 10


def score_images(
    problem: Problem, trials: Trials, source: Source, images: int, mode: str
) -> ImageScores:
    """Average each image's scores over the repeats."""
    samples = source.samples[:images]
    users, decisions = [], []
    for task, own in zip(problem.tasks, trials, strict=True):
        ms_ssim, psnr_db, decided = np.array([t.quality for t in own], float).T.reshape(
            3, -1, images
        )
        each = {"ms_ssim": ms_ssim, "psnr_db": psnr_db} if task == "data" else {}
        if task == "semantic" and source.labelled:
            each["accuracy"] = decided == [sample.label for sample in samples]
        users.append({name: values.mean(axis=0) for name, values in each.items()})
        decisions.append([source.classes[int(n)] for n in decided[0] if task == "semantic"])
    span = problem.blocklength / problem.channel_uses.min()
    block = (
        math.ceil(_PACKETS_PER_BLOCK * span) if mode in ("packets", "symbols") and span > 1 else 1
    )
    names = [sample.name for sample in samples]
    return ImageScores(names, problem.weights.tolist(), users, decisions, block, problem.objective)


def summarise_users(problem: Problem, trials: Trials, images: ImageScores) -> list[SimulatedUser]:
    """What each user got, but for its SINR."""
    users = []
    for user, own in enumerate(trials):
        each, spent = images.users[user], [trial.passage.channel_uses for trial in own]
        found = SimulatedUser(
            task=problem.tasks[user],
            planned_channel_uses=float(problem.channel_uses[user]),
            channel_uses=float(np.mean(spent)),
            most_channel_uses=float(max(spent)),
            damaged_share=fmean(trial.damaged for trial in own),
            expected_damaged_share=float(np.mean([trial.passage.risk for trial in own])),
            packets=sum(trial.passage.packets for trial in own) or None,
            packet_error_rate=_packet_error_rate(own),
        )
        if "accuracy" in each:
            accuracy = _beside_curves(share_estimate(each["accuracy"], images.block), own)
            found = replace(found, accuracy=accuracy)
        if "ms_ssim" in each:
            found = replace(
                found,
                ms_ssim=_beside_curves(
                    mean_estimate(each["ms_ssim"], images.block).within(0, 1), own
                ),
                psnr_db=mean_estimate(each["psnr_db"], images.block),
                pooled_psnr_db=_pooled_psnr_db(own, len(images.names), images.block),
            )
        users.append(found)
    return users


def weighted_distortion(problem: Problem, trials: Trials, images: ImageScores) -> Estimate | None:
    """The plan's objective, unless a semantic user's images have no labels."""
    if (distortions := images.distortions()) is None:
        return None
    curves = [_predicted(own) for own in trials]
    predicted = {
        kind: float(problem.total(np.array([each[kind] for each in curves]))) for kind in curves[0]
    }
    errors, error = [_mean(t.link.predicted.standard_error for t in own) for own in trials], None
    if None not in errors:
        # Users of one task share the table's images, and so its error.
        weighted, tasks = images.counted_weights() * np.array(errors), np.array(problem.tasks)
        error = math.hypot(*(weighted[tasks == task].sum() for task in set(problem.tasks)))
    estimate = mean_estimate(distortions, images.block).within(0.0, float(problem.weights.sum()))
    return replace(estimate, predicted=predicted, prediction_error=error)


def notes_on(
    users: Sequence[SimulatedUser], trials: Trials, planned_size: Size | None
) -> list[str]:
    """Damage too rare to be measured, and framed streams that overran the plan."""
    notes = []
    for number, (user, own) in enumerate(zip(users, trials, strict=True), 1):
        expected = sum(trial.passage.risk for trial in own)
        if 0.1 <= expected < min(_FEW_DAMAGED, len(own) / 2):
            notes.append(
                f"user {number} can expect only {expected:.1f} damaged images, too few for the "
                "interval to be trusted; raise simulation.repeats"
            )
        # A picture of another size has its own share of channel uses. Features have one size.
        share = fmean(trial.pixels for trial in own) / math.prod(planned_size or (1,))
        allowed = user["planned_channel_uses"] * (share if user.task == "data" else 1)
        overrun = user["channel_uses"] / allowed - 1
        if user.packets and overrun > 1e-9:
            notes.append(
                f"user {number} overran its planned channel uses by {overrun:.1%}, as these "
                "streams are longer than the table's mean"
            )
    return notes


def _mean(values: Iterable[float | None]) -> float | None:
    found = np.array(list(values), dtype=float).mean()
    return None if np.isnan(found) else float(found)


def _predicted(trials: Sequence[Trial]) -> dict[str, float]:
    kinds = trials[0].link.predicted.distortions
    return {kind: fmean(t.link.predicted.distortions[kind] for t in trials) for kind in kinds}


def _beside_curves(estimate: Estimate, trials: Sequence[Trial]) -> Estimate:
    return replace(
        estimate,
        predicted={kind: 1 - value for kind, value in _predicted(trials).items()},
        prediction_error=_mean(trial.link.predicted.standard_error for trial in trials),
    )


def _packet_error_rate(trials: Sequence[Trial]) -> Estimate | None:
    lost, sent = np.array([(t.passage.lost, t.passage.packets) for t in trials], float).T
    if not sent.any():
        return None
    found = share_estimate(linearised_ratio(lost, sent), tries=max(1, int(sent.mean())))
    planned = _mean(trial.link.predicted.packet_error_rate for trial in trials)
    return replace(found.within(0, 1), planned=planned)


def _pooled_psnr_db(trials: Sequence[Trial], images: int, block: int) -> Estimate:
    """The table holds the mean squared error, which predicts this form of PSNR and not the mean."""
    psnrs: FloatArray = np.array([trial.quality.psnr_db for trial in trials]).reshape(-1, images)
    errors = (10 ** (-psnrs / 10)).mean(axis=0)
    linearised = _psnr_db(errors.mean()) - 10 / math.log(10) * (errors / errors.mean() - 1)
    mse = _mean(trial.link.predicted.mse for trial in trials)
    predicted = None if mse is None else {"measured": _psnr_db(mse)}
    return replace(mean_estimate(linearised, block), predicted=predicted)


def _psnr_db(squared_error: float) -> float:
    return -10 * math.log10(max(squared_error, 1e-10))
