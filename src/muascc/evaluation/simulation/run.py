"""One simulation, from a plan or a scheme's outcome to its result and its files."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import rescore
from muascc.data import outputs
from muascc.errors import InputError
from muascc.evaluation.results import Simulation
from muascc.evaluation.schemes import Digital, Outcome
from muascc.evaluation.simulation import summary
from muascc.evaluation.simulation.assignments import assign, planned_uses
from muascc.evaluation.simulation.channels import measured_sinrs, possible_sinrs, radio_channel
from muascc.evaluation.simulation.gallery import FOLDER, Gallery
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source
from muascc.models.precision import full_precision
from muascc.simulation.assignment import Assignment
from muascc.simulation.broadcast import Broadcast, Trial
from muascc.simulation.rare_damage import ENOUGH_EVENTS, WeightedScores
from muascc.simulation.seeds import Seeds
from muascc.storage.paths import user_path
from muascc.storage.run_folder import RunFolder
from muascc.system.memory import out_of_memory_refused


def simulate(
    problem: Problem,
    plan: Plan,
    settings: SimulationSettings | None = None,
    out_dir: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Send real images over the links of `plan`, with the codecs that the table was measured on.

    Args:
        out_dir: gets the pictures as received, and each image's scores.

    Returns:
        Each user's quality with a 95% interval beside its predictions, the channel uses spent and
        the SINR measured from symbols; and the weighted distortion.
    """
    settings = settings or SimulationSettings()
    is_digital = not all(table.is_analog for table in problem.tables)
    if settings.mode == "symbols" and problem.link is None and is_digital:
        raise InputError(
            'mode="symbols" sends NR\'s LDPC code, but the problem names no link and so was '
            'planned for the ideal code; plan it with link="nr", or state link="ideal" to see '
            "what that plan loses"
        )
    plans = [rescore(plan, problem, problem.curves)]
    outcome = Outcome.of_plans(Digital("the plan"), problem, problem.channels[None], plans)
    folder = None if out_dir is None else user_path(out_dir)
    return _simulate(outcome, settings, folder)


def simulate_outcome(outcome: Outcome, out_dir: Path | None, **keys: Any) -> Simulation:
    """As `simulate`, for any scheme over its channel draws. `keys` make the settings."""
    return _simulate(outcome, SimulationSettings(**keys), out_dir)


@out_of_memory_refused("the simulation", "lower simulation.max_side or simulation.images")
@torch.no_grad()
@full_precision()
def _simulate(outcome: Outcome, settings: SimulationSettings, out_dir: Path | None) -> Simulation:
    assignments, sources = assign(outcome, settings, out_dir)
    if out_dir is None:
        return _send(outcome, assignments, sources, settings, None)
    with RunFolder(out_dir, outputs.POINT) as folder:
        folder.make_room()
        return _send(outcome, assignments, sources, settings, out_dir)


def _send(
    outcome: Outcome,
    assignments: list[list[Assignment]],
    sources: list[Source],
    settings: SimulationSettings,
    out_dir: Path | None,
) -> Simulation:
    problem = outcome.problem
    channel = partial(radio_channel, outcome, settings)
    broadcast = Broadcast(assignments, channel, settings.repeats, settings.images)
    gallery = None if out_dir is None else Gallery(out_dir)
    progress = partial(tqdm, leave=False, disable=None)
    broadcast.encode_all(partial(progress, desc="coding"))
    served = []
    for user, (source, images) in enumerate(zip(sources, broadcast.images, strict=True)):
        shown = images if source.is_shown_whole else min(images, settings.pictures)
        arriving = broadcast.send_to(user, 0 if gallery is None else shown)
        trials = []
        for trial in progress(arriving, f"user {user + 1}", settings.repeats * images):
            if gallery is not None:
                gallery.add(user, problem.tasks[user], source, trial)
            trials.append(trial._replace(scored=trial.scored._replace(picture=None, mask=None)))
        trials.sort(key=lambda trial: trial.number)
        expected = _expected_scores(outcome, settings, broadcast, user, trials)
        tasks = assignments[user][0].route.tasks
        served.append(summary.Served(tasks, source, images, trials, expected))

    mode = "analog" if all(table.is_analog for table in problem.tables) else settings.mode
    per_image = summary.score_images(problem, served, mode)
    sinrs = measured_sinrs(outcome, settings)
    users = []
    notes = []
    is_shared = len({source.note for source in sources}) == 1
    for user, (own, table) in enumerate(zip(served, problem.tables, strict=True)):
        sinr = replace(sinrs[user], planned=float(outcome.sinrs[0, user]))
        measured = sinr if planned_uses(outcome, 0)[user] else None
        users.append(replace(summary.summarise_user(problem, user, own, per_image), sinr=measured))
        size = table.image_size or own.trials[0].queued.size
        notes += summary.notes_on(user + 1, users[-1], own, size, is_shared)
    if broadcast.draws < len(outcome.channels):
        notes.append(
            f"only the first {broadcast.draws} draws were simulated; raise simulation.repeats"
        )
    if out_dir is not None:
        per_image.save(out_dir)
        if any(source.is_shown_whole for source in sources):
            notes.append(f"what each user received is in {out_dir / FOLDER}")
    return Simulation(
        mode=mode,
        split=" and ".join(dict.fromkeys(source.split for source in sources)),
        images=max(broadcast.images),
        repeats=settings.repeats,
        draws=broadcast.draws,
        users=users,
        notes=list(dict.fromkeys(notes)),
        distortion=summary.weighted_distortion(problem, served, per_image),
        pictures=[] if gallery is None else gallery.entries(settings.pictures),
    )


def _expected_scores(
    outcome: Outcome,
    settings: SimulationSettings,
    broadcast: Broadcast,
    user: int,
    trials: Sequence[Trial],
) -> list[list[WeightedScores]] | None:
    """Each image's, or None where there are no scores or damage is not rare."""
    if not trials[0].scored.scores:
        return None
    sinrs_in = partial(possible_sinrs, outcome, settings, user)
    exposures = broadcast.exposures(user, sinrs_in, Seeds(settings.seed, user).rare_damage())
    events = sum(queued.repeats * exposure.event_variance for queued, exposure in exposures.items())
    if not 0 < events < ENOUGH_EVENTS:
        return None
    return broadcast.expected_scores(user, trials, exposures)
