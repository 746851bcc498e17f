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
from muascc.evaluation.scenario import Scenario
from muascc.evaluation.schemes import Digital, Outcome, Trained
from muascc.evaluation.simulation import summary
from muascc.evaluation.simulation.assignments import assign, planned_uses
from muascc.evaluation.simulation.channels import measured_sinrs, possible_sinrs, radio_channel
from muascc.evaluation.simulation.gallery import FOLDER, Gallery
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source
from muascc.evaluation.simulation.trained import joint_broadcast
from muascc.models.precision import full_precision
from muascc.radio.axes import AnyChannels
from muascc.simulation.broadcast import Broadcast, Trial
from muascc.simulation.rare_damage import ENOUGH_EVENTS, WeightedScores
from muascc.simulation.seeds import Seeds
from muascc.simulation.statistics import Estimate
from muascc.storage.paths import user_path
from muascc.storage.run_folder import RunFolder
from muascc.system.memory import out_of_memory_refused

_LESS_MEMORY = "lower simulation.max_side or simulation.images"
_progress = partial(tqdm, leave=False, disable=None)


def simulate(
    problem: Problem,
    plan: Plan,
    settings: SimulationSettings | None = None,
    out_dir: str | os.PathLike[str] | None = None,
    snr_offset_db: float = 0.0,
) -> Simulation:
    """Send real images over the links of `plan`, with the codecs that the table was measured on.

    Args:
        out_dir: gets the pictures as received, and each image's scores.
        snr_offset_db: the images meet a channel that is so much stronger than the problem's.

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
    return _simulate(outcome.with_snr_offset(snr_offset_db), settings, folder)


def simulate_outcome(outcome: Outcome, out_dir: Path | None, **keys: Any) -> Simulation:
    """As `simulate`, for any scheme over its channel draws. `keys` make the settings."""
    return _simulate(outcome, SimulationSettings(**keys), out_dir)


@out_of_memory_refused("the simulation", _LESS_MEMORY)
@torch.no_grad()
@full_precision()
def simulate_model(
    scenario: Scenario,
    scheme: Trained,
    problem: Problem,
    channels: AnyChannels,
    out_dir: Path | None,
) -> Simulation:
    """As `simulate`, for the trained model of a `model_scenario`, which has no plan."""
    settings = SimulationSettings(**scenario.simulation_keys)
    mean_gains = scenario.mean_gains(channels)
    broadcast, sources = joint_broadcast(
        scheme.into, problem, channels, mean_gains, scenario.snr_offset_db, settings, out_dir
    )
    return _send(problem, None, broadcast, sources, settings, out_dir)


@out_of_memory_refused("the simulation", _LESS_MEMORY)
@torch.no_grad()
@full_precision()
def _simulate(outcome: Outcome, settings: SimulationSettings, out_dir: Path | None) -> Simulation:
    assignments, sources = assign(outcome, settings, out_dir)
    channel = partial(radio_channel, outcome, settings)
    broadcast = Broadcast(assignments, channel, settings.repeats, settings.images)
    return _send(outcome.problem, outcome, broadcast, sources, settings, out_dir)


def _send(
    problem: Problem,
    outcome: Outcome | None,
    broadcast: Broadcast[Any],
    sources: list[Source],
    settings: SimulationSettings,
    out_dir: Path | None,
) -> Simulation:
    """Encode first, so that a refusal leaves the folder as it is."""
    broadcast.encode_all(partial(_progress, desc="coding"))
    if out_dir is None:
        return _receive(problem, outcome, broadcast, sources, settings, None)
    with RunFolder(out_dir, outputs.POINT) as folder:
        folder.make_room()
        return _receive(problem, outcome, broadcast, sources, settings, out_dir)


def _receive(
    problem: Problem,
    outcome: Outcome | None,
    broadcast: Broadcast[Any],
    sources: list[Source],
    settings: SimulationSettings,
    out_dir: Path | None,
) -> Simulation:
    """Every user's trials and their summary. A trained model has no `outcome`."""
    gallery = None if out_dir is None else Gallery(out_dir)
    served = []
    for user, (source, images) in enumerate(zip(sources, broadcast.images, strict=True)):
        shown = images if source.is_shown_whole else min(images, settings.pictures)
        arriving = broadcast.send_to(user, 0 if gallery is None else shown)
        trials = []
        for trial in _progress(arriving, f"user {user + 1}", settings.repeats * images):
            if gallery is not None:
                gallery.add(user, problem.tasks[user], source, trial)
            trials.append(trial._replace(scored=trial.scored._replace(picture=None, mask=None)))
        trials.sort(key=lambda trial: trial.number)
        expected = None
        if outcome is not None:
            expected = _expected_scores(outcome, settings, broadcast, user, trials)
        tasks = trials[0].queued.route.tasks
        served.append(summary.Served(tasks, source, images, trials, expected))

    mode = "analog" if all(table.is_analog for table in problem.tables) else settings.mode
    per_image = summary.score_images(problem, served, mode)
    sinrs = [None] * problem.users if outcome is None else _sinrs(outcome, settings)
    users = []
    notes = []
    is_shared = len({source.note for source in sources}) == 1
    for user, (own, table) in enumerate(zip(served, problem.tables, strict=True)):
        summarised = summary.summarise_user(problem, user, own, per_image)
        users.append(replace(summarised, sinr=sinrs[user]))
        size = table.image_size or own.trials[0].queued.size
        notes += summary.notes_on(user + 1, users[-1], own, size, is_shared)
    if broadcast.unused_draws:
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


def _sinrs(outcome: Outcome, settings: SimulationSettings) -> Sequence[Estimate | None]:
    """Each user's measured SINR beside its predicted one, if it is served in the first draw."""
    sinrs: list[Estimate | None] = []
    for user, measured in enumerate(measured_sinrs(outcome, settings)):
        sinr = replace(measured, planned=float(outcome.sinrs[0, user]))
        sinrs.append(sinr if planned_uses(outcome, 0)[user] else None)
    return sinrs


def _expected_scores(
    outcome: Outcome,
    settings: SimulationSettings,
    broadcast: Broadcast[Any],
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
