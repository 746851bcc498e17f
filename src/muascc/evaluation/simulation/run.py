"""One simulation, from a plan or a scheme's outcome to its result and its files."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import rescore
from muascc.distortion.analog import AnalogTable
from muascc.evaluation.results import Simulation
from muascc.evaluation.schemes import Analog, Digital, Outcome
from muascc.evaluation.simulation.gallery import FOLDER, Gallery
from muascc.evaluation.simulation.links import Link, find_links
from muascc.evaluation.simulation.scores import summary
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sinr import measure_sinrs
from muascc.evaluation.simulation.sources import Source, open_source
from muascc.evaluation.simulation.transmission import Broadcast, Trial
from muascc.evaluation.store.point_folder import owning_point
from muascc.models.malloc_tuning import keep_freed_memory
from muascc.models.precision import full_precision
from muascc.storage.paths import user_path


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
    scheme = (Analog if isinstance(problem.table, AnalogTable) else Digital)("the plan")
    plans = [rescore(plan, problem, problem.curves)]
    outcome = Outcome.of_plans(scheme, problem, problem.channels[None], plans)
    folder = None if out_dir is None else user_path(out_dir)
    return _simulate(outcome, settings or SimulationSettings(), folder)


def simulate_outcome(outcome: Outcome, out_dir: Path | None, **keys: Any) -> Simulation:
    """As `simulate`, for any scheme over its channel draws. `keys` make the settings."""
    return _simulate(outcome, SimulationSettings(**keys), out_dir)


@torch.no_grad()
@full_precision()
def _simulate(outcome: Outcome, settings: SimulationSettings, out_dir: Path | None) -> Simulation:
    keep_freed_memory()
    table, links = outcome.problem.table, find_links(outcome, settings)
    source = open_source(table.provenance, settings, table.path, out_dir)
    if out_dir is None:
        return _send(outcome, links, source, settings, None)
    with owning_point(out_dir) as owner:
        owner.make_room()
        return _send(outcome, links, source, settings, out_dir)


def _send(
    outcome: Outcome,
    links: list[list[Link]],
    source: Source,
    settings: SimulationSettings,
    out_dir: Path | None,
) -> Simulation:
    problem = outcome.problem
    broadcast = Broadcast(outcome, links, source, settings)
    gallery = None if out_dir is None else Gallery(out_dir, source)
    shown = 0 if gallery is None else broadcast.images
    total = broadcast.trials * problem.users
    if settings.mode == "symbols":
        for _ in tqdm(broadcast.encode_all(), "coding", total, leave=False, disable=None):
            pass
    trials: list[list[Trial]] = [[] for _ in problem.tasks]
    with tqdm(desc="simulation", total=total, leave=False, disable=None) as bar:
        for user, own in enumerate(trials):
            for trial in broadcast.send_to(
                user, shown if source.own else min(shown, settings.pictures)
            ):
                if gallery is not None:
                    gallery.add(user, problem.tasks[user], trial)
                own.append(trial._replace(picture=None))
                bar.update()
            own.sort(key=lambda trial: trial.number)

    mode = "analog" if isinstance(problem.table, AnalogTable) else settings.mode
    per_image = summary.score_images(problem, trials, source, broadcast.images, mode)
    users = summary.summarise_users(problem, trials, per_image)
    notes = summary.notes_on(users, trials, problem.table.image_size) + source.notes(
        broadcast.images
    )
    if broadcast.draws < len(links[0]):
        notes.append(
            f"only the first {broadcast.draws} draws were simulated; raise simulation.repeats"
        )
    if out_dir is not None:
        per_image.save(out_dir)
        if source.own:
            notes.append(f"what each user received is in {out_dir / FOLDER}")
    first = outcome.channels[0], outcome.beams[0], outcome.powers[0]
    measured = measure_sinrs(*first, np.random.default_rng(settings.seed))
    return Simulation(
        mode=mode,
        split="own" if source.own else settings.split,
        images=broadcast.images,
        repeats=settings.repeats,
        draws=broadcast.draws,
        users=[
            replace(user, sinr=replace(estimate, planned=planned))
            for user, estimate, planned in zip(
                users, measured, outcome.sinrs[0].tolist(), strict=True
            )
        ],
        notes=notes,
        distortion=summary.weighted_distortion(problem, trials, per_image),
        pictures=[] if gallery is None else gallery.entries(settings.pictures),
    )
