"""One simulation, from a plan or a scheme's outcome to its result and its files."""

import os
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from muascc.allocation.plan import Plan
from muascc.allocation.problem import Problem
from muascc.allocation.scoring import rescore
from muascc.arrays import ComplexArray, FloatArray
from muascc.evaluation.schemes import Analog, Outcome
from muascc.evaluation.simulation.gallery import FOLDER, Gallery
from muascc.evaluation.simulation.links import Link, analog_links, digital_links
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import open_source
from muascc.evaluation.simulation.summary import UserRecord, score_images, summarise
from muascc.evaluation.simulation.symbols import measure_sinrs
from muascc.evaluation.simulation.transmission import send_images
from muascc.models.allocator import keep_freed_memory
from muascc.paths import user_path
from muascc.radio.beamforming import downlink_sinr


def simulate(
    problem: Problem,
    plan: Plan,
    settings: SimulationSettings | None = None,
    out_dir: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Send real images over the links of `plan`, with the codecs that the table was measured on.

    Args:
        out_dir: gets the pictures as received, and each image's scores.

    Returns:
        Plain JSON: each user's quality with a 95% interval beside its predictions, the channel
        uses spent and the SINR measured from symbols; and the weighted distortion.
    """
    settings = settings or SimulationSettings()
    plan = rescore(plan, problem, problem.curves)
    links = digital_links(problem, [plan], settings)
    folder = None if out_dir is None else user_path(out_dir)
    result = _send_to_all(problem, links, problem.table.provenance, settings, settings.mode, folder)
    _add_sinrs(result, problem.channels, plan.beams, plan.powers, settings.seed)
    return result


def simulate_outcome(outcome: Outcome, out_dir: Path, **keys: Any) -> dict[str, Any]:
    """As `simulate`, for any scheme over its channel draws. `keys` make the settings."""
    settings, problem = SimulationSettings(**keys), outcome.problem
    if isinstance(outcome.scheme, Analog):
        links, provenance = analog_links(outcome.scheme, problem, outcome.sinrs, settings)
        mode = "analog"
    else:
        links = digital_links(problem, outcome.plans, settings)
        provenance, mode = problem.table.provenance, settings.mode
    result = _send_to_all(problem, links, provenance, settings, mode, out_dir)
    _add_sinrs(result, outcome.channels[0], outcome.beams[0], outcome.powers[0], settings.seed)
    return result


def _send_to_all(
    problem: Problem,
    links: Sequence[Sequence[Link]],
    provenance: Mapping[str, Any],
    settings: SimulationSettings,
    mode: str,
    out_dir: Path | None,
) -> dict[str, Any]:
    """`links` holds, for each user, one for each draw."""
    keep_freed_memory()
    source = open_source(provenance, settings)
    images, repeats = len(source.samples[: settings.images]), settings.repeats
    trials, draws = images * repeats, min(images * repeats, len(links[0]))
    gallery = None if out_dir is None else Gallery(out_dir, source)
    shown = 0 if gallery is None else images if source.own else min(images, settings.pictures)
    records = []
    with tqdm(desc="simulation", total=trials * problem.users, leave=False, disable=None) as bar:
        for user, task in enumerate(problem.tasks):
            scores: dict[str, FloatArray] = defaultdict(lambda: np.empty((repeats, images)))
            totals: Counter[str] = Counter()
            seed = (settings.seed, user)
            for trial in send_images(
                links[user][:draws], task, source, images, repeats, shown, seed
            ):
                for name, value in trial.scores.items():
                    scores[name].flat[trial.number] = value
                totals.update(trial.link.predicted)
                if gallery is not None and trial.picture is not None:
                    gallery.add(user, task, trial, trial.picture)
                bar.update()
            predicted = {kind: total / trials for kind, total in totals.items()}
            records.append(UserRecord(dict(scores), predicted))

    per_image = score_images(problem, records, source, shares_packets=mode == "packets")
    split = "own" if source.own else settings.split
    sent = {"mode": mode, "split": split, "images": images, "repeats": repeats, "draws": draws}
    summary = summarise(problem, records, per_image)
    notes = summary["notes"]
    if draws < len(links[0]):
        notes.append(f"only the first {draws} draws were simulated; raise simulation.repeats")
    if source.own:
        notes.append("the predictions are for the table's images, not for your pictures")
    if out_dir is not None:
        per_image.save(out_dir)
        if source.own:
            notes.append(f"what each user received is in {out_dir / FOLDER}")
    pictures = [] if gallery is None else gallery.entries(settings.pictures)
    return sent | summary | {"pictures": pictures}


def _add_sinrs(
    result: dict[str, Any],
    channels: ComplexArray,
    beams: ComplexArray,
    powers: FloatArray,
    seed: int,
) -> None:
    measured = measure_sinrs(channels, beams, powers, np.random.default_rng(seed))
    planned = downlink_sinr(channels, beams, powers).tolist()
    for user, estimate, sinr in zip(result["users"], measured, planned, strict=True):
        user["sinr"] = estimate | {"planned": sinr}
