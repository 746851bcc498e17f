"""`scheme=trained`: what a model needs of a scenario, and the broadcast that it makes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NoReturn

from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.codecs.trained import FILE, ModelRecord, load_model, model_file, read_record
from muascc.distortion.table import Table
from muascc.errors import InputError
from muascc.evaluation.scenario import PAPER_IMAGE_SIDE, Scenario
from muascc.evaluation.schemes import Trained
from muascc.evaluation.simulation.model_channel import ModelChannels
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source, open_source
from muascc.evaluation.stored_tables import for_each
from muascc.models.precision import choose_device
from muascc.radio.axes import AnyChannels, full_gains
from muascc.simulation.joint import JointBroadcast, joint_assignment
from muascc.simulation.routes import try_out
from muascc.tasks.built_in import Lpips, Mse, MsSsim, find_tasks, lacks_a_head, metric_fields
from muascc.tasks.task import BatchTask

_OWN_NOTE = "a trained model was sent the images of simulation.pictures_from"


@dataclass(frozen=True, kw_only=True)
class ModelTable(Table):
    """A model's images and tasks, as a `Problem` takes them. It holds no measurements.

    Its `label` names the model's class. Its `path` is the model's file, so the digest of the
    weights is part of a point's key.
    """

    record: ModelRecord
    task_names: tuple[str, ...]

    is_analog = True

    @property
    def tasks(self) -> list[str]:
        return list(self.task_names)

    @property
    def summary(self) -> str:
        return f"{self.record.name}, trained for {self.record.users} user(s)"

    def curves_of(self, task: str) -> tuple[str, ...]:
        return ()

    @classmethod
    def _refuse_planning(cls, *_arguments: Any) -> NoReturn:
        raise InputError("a trained model has no curves to plan on; it is only simulated")

    ladder = make_options = can_serve = choice = _refuse_planning  # type: ignore[assignment]


def model_scenario(scenario: Scenario, scheme: Trained) -> Scenario:
    """The scenario with the model in place of its table, and with a simulation.

    Without `simulation.pictures_from`, the images are those of the model's training. With it,
    they are cut and budgeted as for the scenario's own table, so that every scheme sends the same.
    """
    if scheme.model is None:
        raise InputError("scheme=trained needs a model; give a training's out_dir as model=runs/…")
    path = model_file(str(scheme.model))
    if path is None:
        raise InputError(f"model is {scheme.model}, which has no {FILE}; give a training's out_dir")
    record = read_record(path)
    _check_downlink(record, scenario)
    settings = _settings_of(scenario)
    tasks = _tasks_of(scenario.tasks, settings)

    def table_on(provenance: Any, size: tuple[int, int]) -> ModelTable:
        return ModelTable(
            record=record,
            label=record.name,
            task_names=tuple(tasks),
            path=path.absolute(),
            image_size=size,
            provenance={"classes": [], **provenance},
            **metric_fields(tasks.values(), [min(size)]),
        )

    def table_like(table: Table) -> ModelTable:
        return table_on(table.provenance, table.image_size or (PAPER_IMAGE_SIDE, PAPER_IMAGE_SIDE))

    tables: ModelTable | list[ModelTable]
    if settings.pictures_from is not None:
        tables = for_each(table_like, scenario.loaded_tables())
    elif record.provenance.get("data"):
        tables = table_on(record.provenance, (record.image_size, record.image_size))
    else:
        raise InputError(f"{path} names no data set; give images as simulation.pictures_from")
    return replace(scenario, table=tables, curves=None, simulation=settings)


def joint_broadcast(
    into: Any,
    problem: Problem,
    channels: AnyChannels,
    mean_gains: FloatArray,
    snr_offset_db: float,
    settings: SimulationSettings,
    out_dir: Path | None,
) -> tuple[JointBroadcast, list[Source]]:
    """The broadcast of the problem of a `model_scenario`, and each user's images.

    Args:
        into: as for `load_model`.
    """
    table = problem.tables[0]
    assert isinstance(table, ModelTable) and table.path is not None
    record = table.record
    antennas = record.channel.get("antennas", 1)
    if problem.gains.shape[1] != antennas:
        raise InputError(
            f"the base station has {problem.gains.shape[1]} antenna(s), but {record.name} was "
            f"trained for {antennas}; give a channel that has {antennas}, as in channel=rayleigh "
            f"channel.antennas={antennas}"
        )
    links = ModelChannels(record, problem, channels, mean_gains, snr_offset_db, settings.seed)
    device = str(choose_device("simulation.device", settings.device))
    model = load_model(table.path, into).to(device)
    tasks = _tasks_of(problem.tasks, settings)
    assignments = []
    sources = []
    for user, user_settings in enumerate(settings.for_users(problem.tables)):
        task = tasks[problem.tasks[user]]
        source = _source_for(user, task, problem.tables[user], user_settings, out_dir)
        pixels = math.prod(problem.tables[user].image_size or ())
        channel_uses = float(problem.channel_uses[user])
        assignment = joint_assignment(
            (task, *task.beside), source.images, device, channel_uses, pixels
        )
        assignments.append([assignment] * len(full_gains(channels)))
        sources.append(source)
    return JointBroadcast(model, assignments, links, settings.repeats, settings.images), sources


def _check_downlink(record: ModelRecord, scenario: Scenario) -> None:
    kind = record.channel["kind"]
    if kind == "Uplink":
        raise InputError(
            f"{record.name} was trained on an uplink, and muascc-evaluate simulates a downlink; "
            "its scores are in its training's results.csv"
        )
    if record.users > 1 and kind != "Downlink":
        raise InputError(
            f"{record.name} was trained on your own {kind}, whose units are not known; "
            "train it on a Downlink, with your own channel as its fading"
        )
    if record.users != scenario.user_count:
        raise InputError(
            f"there are {scenario.user_count} user(s), but {record.name} was trained for "
            f"{record.users}; give {_tasks_example(record.users)} weights=equal"
        )
    is_limited = scenario.antenna_power is not None or scenario.max_distortion is not None
    if is_limited or scenario.objective == "power":
        raise InputError(
            "a trained model shares out the whole power as it has learned to, so it cannot honour "
            "antenna_power, max_distortion or objective=power; leave those out"
        )


def _settings_of(scenario: Scenario) -> SimulationSettings:
    keys = dict(scenario.simulation_keys)
    target = keys.pop("_target_", "muascc.")
    if not target.startswith("muascc."):
        raise InputError(f"{target} simulates plans, and a model has none; use simulation=symbols")
    return SimulationSettings(**keys)


def _tasks_of(names: Sequence[str], settings: SimulationSettings) -> dict[str, BatchTask]:
    """The users' tasks by their names."""
    offered = [MsSsim(), Mse(), Lpips(), *find_tasks("simulation.tasks", settings.tasks)]
    by_name = {task.name: task for task in offered if not lacks_a_head(task)}
    for name in names:
        if not isinstance(name, str) or name not in by_name:
            raise InputError(
                f"tasks names {name}, which a trained model cannot be scored by; give data, mse or "
                f"lpips, as in {_tasks_example(len(names))}, or that task as simulation.tasks"
            )
    return {name: by_name[name] for name in names}


def _tasks_example(users: int) -> str:
    return f"'tasks=[{','.join(['mse'] * users)}]'"


def _source_for(
    user: int, task: BatchTask, table: Table, settings: SimulationSettings, out_dir: Path | None
) -> Source:
    source = open_source(table, settings, task.needs_labels, out_dir)
    if not all(map(task.can_score, source.images.samples)):
        raise InputError(
            f"the task {task.name} of user {user + 1} needs labels or masks that the images lack; "
            "give images that have them as simulation.pictures_from"
        )
    if not task.needs_labels:
        try_out(task, source.images)
    if source.split == "own":
        return source._replace(note=_OWN_NOTE)
    return source
