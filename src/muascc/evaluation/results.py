"""What a point and a simulation give. Each can be read by attribute or by key, and is its JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from pydantic import model_validator

from muascc.coding.link import Block
from muascc.evaluation.result_versions import migrated
from muascc.simulation.statistics import Estimate as Estimate
from muascc.storage.made_by import MadeBy
from muascc.storage.records import Record
from muascc.tasks.metrics import COLUMNS, POOLED_PSNR, MetricLabel, built_in_label

Cell = float | str | None

_PER_USER = (
    "weights",
    "channel_uses",
    "source_bits",
    "code_rates",
    "powers",
    "sinrs",
    "planned_sinrs",
    "log10_bers",
    "expected_user_distortions",
    "packet_error_rates",
    "user_scores",
    "shares",
    "subband_shares",
    "unserved",
)
_ENDS = {"mean": "", "low": "_low", "high": "_high"}


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedUser(Record):
    """What one user got. A figure that does not apply to the user or the mode is None.

    Attributes:
        images: how many it was sent. The simulation's `images` is the most of any user.
        planned_channel_uses: its mean budget for a picture of the size that was sent.
        channel_uses, most_channel_uses: spent on a picture, on average and at most.
        reduced_share, unsent_share: of the pictures, those that rate control sent at a lower rate
            than planned, and those that it left out.
        damaged_share, expected_damaged_share: of the pictures, found and foreseen.
        packets, packet_error_rate: where streams are framed.
        psnr_db: the mean of the pictures' PSNRs.
        pooled_psnr_db: the PSNR of their mean squared error, which is what a table predicts.
        sinr: measured from symbols, on the first draw. Its `planned`, and that of the packet error
            rate, is what the plan predicts on the true channel, after any `snr_offset_db`.
        scores: all of the user's, its own metric's first. Each can be read by its key too.
    """

    task: str | None = None
    images: int | None = None
    planned_channel_uses: float | None = None
    channel_uses: float | None = None
    most_channel_uses: float | None = None
    reduced_share: float | None = None
    unsent_share: float | None = None
    damaged_share: float | None = None
    expected_damaged_share: float | None = None
    packets: int | None = None
    packet_error_rate: Estimate | None = None
    ms_ssim: Estimate | None = None
    psnr_db: Estimate | None = None
    pooled_psnr_db: Estimate | None = None
    accuracy: Estimate | None = None
    sinr: Estimate | None = None
    scores: dict[str, Estimate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        named = {key: getattr(self, key) for key in COLUMNS if getattr(self, key, None)}
        object.__setattr__(self, "scores", self.scores | named)
        vars(self).update({key: self.scores[key] for key in COLUMNS if key in self.scores})
        super().__post_init__()
        dict.update(self, self.scores)


@dataclass(frozen=True, eq=False)
class ShownPicture(Record):
    """A PNG file, as seen from the point's folder."""

    file: str
    caption: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Record):
    """Real images over a plan.

    Attributes:
        split: of the table's images; "measured" for those that `measure` was given, and "own" for
            any others, whose scores have no prediction. Users who differ are joined by "and".
        draws: how many of the channel draws were used.
        distortion: the plan's objective, unless a user's task needs labels that its images lack.
    """

    mode: str | None = None
    split: str | None = None
    images: int | None = None
    repeats: int | None = None
    draws: int | None = None
    users: list[SimulatedUser] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    distortion: Estimate | None = None
    pictures: list[ShownPicture] = field(default_factory=list)

    @property
    def has_other_pictures(self) -> bool:
        """Whether a user was sent pictures that its table's predictions are not for."""
        return "own" in (self.split or "").split()


@dataclass(frozen=True, eq=False)
class HistoryStep(Record):
    """One of `Plan.history`."""

    phase: str
    objective: float


@dataclass(frozen=True, eq=False)
class SlotRecord(Record):
    """One of `Plan.slots`: its `users`, counted from 0, and whom each of them `cancels`."""

    share: float
    users: list[int]
    cancels: list[list[int]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Record):
    """One point, as result.json holds it.

    The fields from `distortion` to `unmet` are `Plan`'s. Over several draws they are means, and
    those that have no mean are None. A trained model has no plan and no `scores`: those fields are
    empty, and its `distortion` is the simulated one.

    Attributes:
        expected_user_distortions: on the curves that schemes are compared on, `scored_on`.
        snr_offset_db: the true channel was so much stronger than the one that was planned for.
            SINRs, error rates, scores and `unmet` are on the true one, and there is no bound.
        planned_sinrs: with an offset, the SINRs that the sender expected.
        slots: those of the first draw, unless it has one slot for all the users.
        shares, unserved: each user's mean share of the time, and of the draws in which it has none.
        powers: with subbands, each user's mean over them. `subband_powers` has a single draw's
            plan, and `subband_shares` the share of them that each user takes.
        objective_value: with the objective "power", the least watts; `lower_bound` bounds those.
        solve_seconds, iterations: of a solve, on average. A stack that is solved at once shares its
            time out, and a solver of your own has no count.
        scores: over the draws: the distortions, "outage", and each of `metrics`, as the mean of the
            users who share it.
        metrics: by their columns, such as "ms_ssim", "accuracy" or the name of your own task.
        user_metrics, user_scores: each user's column, and its expected score in that metric.
        measured_on: the images, metric and classifier behind each task's table, where known.
        table_file: the first user's. `table_files` has each that is read.
        optimum: for a solver of your own, the objective of `global` with the same `access`.
        fingerprint: of all that decides the result. `problem_fingerprint` leaves the solver out.
        made_by: its `version`, `commit` and `command`; None in a result from before release 0.3.
    """

    distortion: float
    source_bits: list[float | None] | None
    code_rates: list[float | None] | None
    powers: list[float]
    sinrs: list[float]
    beams: dict[str, list[Any]] | None
    lower_bound: float | None
    rungs: list[int] | None
    log10_bers: list[float | None] | None
    user_distortions: list[float]
    method: str
    curves: str
    history: list[HistoryStep]
    notes: list[str]
    modes: list[list[int] | None] | None
    packet_error_rates: list[float | None] | None
    unmet: list[int]
    expected_user_distortions: list[float]
    label: str
    tasks: list[str]
    weights: list[float]
    power_w: float
    channel_uses: list[float]
    blocklength: int
    link: str = "ideal"
    channel_error: float = 0.0
    snr_offset_db: float = 0.0
    planned_sinrs: list[float] | None = None
    max_distortion: list[float | None] | None = None
    objective: str = "sum"
    access: str = "sdma"
    frame: int = 28
    slots: list[SlotRecord] | None = None
    shares: list[float] | None = None
    unserved: list[float] | None = None
    solve_seconds: float | None = None
    iterations: float | None = None
    antenna_power: list[float] | None = None
    objective_value: float | None = None
    mcs: list[list[int] | None] | None = None
    subband_powers: list[list[float]] | None = None
    subband_shares: list[float] | None = None
    subbands: int = 1
    receive_antennas: int = 1
    antennas: int
    draws: int
    metric: str | None
    scored_on: str
    scores: dict[str, Estimate]
    metrics: dict[str, MetricLabel] = field(default_factory=dict)
    user_metrics: list[str] = field(default_factory=list)
    user_scores: list[float] = field(default_factory=list)
    measured_on: dict[str, str] | None = None
    optimum: float | None = None
    simulation: Simulation | None = None
    table_file: str = ""
    table_files: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    fingerprint: str = ""
    problem_fingerprint: str = ""
    made_by: MadeBy | None = None

    @model_validator(mode="before")
    @classmethod
    def _migrate(cls, document: Mapping[str, Any]) -> dict[str, Any]:
        return migrated(document)

    def label_of(self, column: str) -> MetricLabel:
        """Of any score, a simulated one that is no user's own metric too."""
        return self.metrics.get(column) or built_in_label(column)

    def metric_title(self, column: str) -> str:
        """A metric's name, with its users' task if another column has that name too."""
        name = self.metrics[column].name
        names = [metric.name for metric in self.metrics.values()]
        if names.count(name) == 1:
            return name
        return f"{name} of {self.tasks[self.user_metrics.index(column)]}"

    @property
    def data_metric(self) -> str:
        """The name of the data users' score. MS-SSIM names any form but the standard one."""
        if "data" not in self.tasks:
            return self.metric or "distortion"
        column = self.user_metrics[self.tasks.index("data")]
        return self.metrics[column].name

    @property
    def is_predicted(self) -> bool:
        """False for a trained model, which is only simulated."""
        return bool(self.scores)

    @property
    def minimised(self) -> float:
        """The distortion, or with the objective "power" the watts: infinite if none suffice."""
        if self.objective != "power":
            return self.distortion
        if self.objective_value is None:
            return math.inf
        return self.objective_value

    @property
    def outage(self) -> float:
        """The share of the draws in which a ceiling is missed."""
        if "outage" not in self.scores:
            return 0.0
        return self.scores["outage"].mean

    def is_served(self, user: int) -> bool:
        """Whether the user is sent anything in some draw. One slot for all always sends."""
        has_all = self.slots is None and self.access in ("sdma", "noma") and self.subbands == 1
        return has_all or not self.unserved or self.unserved[user] < 1

    @property
    def proof_scope(self) -> str:
        """The plans among which `lower_bound` and `optimum` hold."""
        return {
            "tdma": f"plans that serve one user at a time, in a frame of {self.frame}",
            "scheduled": f"schedules in a frame of {self.frame}, with no cancelling",
        }.get(self.access, "plans that serve all users at once, with no cancelling")

    @property
    def simulates_other_pictures(self) -> bool:
        """Whether its simulated scores are for other pictures than its predicted ones."""
        return self.simulation is not None and self.simulation.has_other_pictures

    @property
    def all_notes(self) -> list[str]:
        """What the solver and the simulation had to say."""
        return [*self.notes, *(self.simulation.notes if self.simulation else ())]

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The `scores`, and the simulated ones under names that begin with `simulated_`."""
        estimates = dict(self.scores)
        if self.simulation is None:
            return estimates
        if self.simulation.distortion:
            estimates["simulated_distortion"] = self.simulation.distortion
        users = self.simulation.users
        for name in dict.fromkeys(name for user in users for name in user.scores):
            pairs = zip(self.user_metrics, users, strict=False)
            scores = [
                user.scores[name] for metric, user in pairs if metric == name and name in user
            ]
            if not scores:
                # It is nobody's own metric, and stands beside one, as PSNR does beside MS-SSIM.
                scores = [user.scores[name] for user in users if name in user]
            estimates[f"simulated_{name}"] = _mean_over_users(name, scores)
        return estimates


def _mean_over_users(column: str, scores: list[Estimate]) -> Estimate:
    """Users get the same images, so their errors are taken to add, and not to cancel."""
    is_pooled = column == POOLED_PSNR.column and len(scores) > 1
    means: dict[str, Any] = {}
    for end in _ENDS:
        if all(end in score for score in scores):
            values = [score[end] for score in scores]
            means[end] = _pooled_mean(values) if is_pooled else fmean(values)
    return Estimate(**means)


def _pooled_mean(psnrs_db: list[float]) -> float:
    return POOLED_PSNR.score(fmean(map(POOLED_PSNR.distortion, psnrs_db)))


def decibels(value: float) -> float | None:
    """10 log10, or None for zero."""
    return 10 * math.log10(value) if value > 0 else None


def metrics(result: Result) -> dict[str, float]:
    """The scores, then each user's allocation under names that end in its number."""
    row: dict[str, float] = {}
    for name, estimate in result.estimates.items():
        row |= {name + suffix: estimate[end] for end, suffix in _ENDS.items() if end in estimate}
        row |= {f"{name}_p{p}": value for p, value in (estimate.percentiles or {}).items()}
    for name in _PER_USER:
        values = enumerate(result.get(name) or (), 1)
        row |= {f"{name}_{user}": value for user, value in values if value is not None}
    row |= {name: result[name] for name in ("solve_seconds", "iterations") if name in result}
    for number, mode in enumerate(result.modes or (), 1):
        row |= {
            f"{name}_{number}": size for name, size in zip(Block._fields, mode or (), strict=False)
        }
    for number, mcs in enumerate(result.mcs or (), 1):
        row |= dict(zip((f"mcs_table_{number}", f"mcs_index_{number}"), mcs or (), strict=False))
    for number in (user + 1 for user in range(len(result.tasks)) if not result.is_served(user)):
        for name in ("source_bits", "code_rates", *Block._fields, "mcs_table", "mcs_index"):
            row.pop(f"{name}_{number}", None)
    for number, user in enumerate(result.simulation.users if result.simulation else (), 1):
        if user.channel_uses is not None:
            row[f"simulated_channel_uses_{number}"] = user.channel_uses
        if user.packet_error_rate is not None:
            row[f"simulated_packet_error_rates_{number}"] = user.packet_error_rate.mean
    return row


def effective_setting(result: Result) -> dict[str, Cell]:
    """What was really used, where the config offers several ways to say it."""
    given_dbw = result.settings.get("power_dbw")
    setting: dict[str, Cell] = {
        "label": result.label,
        "method": result.method,
        "curves": result.curves,
        "scored_on": result.scored_on,
        "power_w": result.power_w,
        "power_dbw": decibels(result.power_w) if given_dbw is None else given_dbw,
        "users": len(result.tasks),
        "antennas": result.antennas,
        "subbands": result.subbands,
        "receive_antennas": result.receive_antennas,
        "draws": result.draws,
        "link": result.link,
        "channel_error": result.channel_error,
        "snr_offset_db": result.snr_offset_db,
        "objective": result.objective,
        "access": result.access,
    }
    if result.simulation and result.simulation.split:
        setting["simulated_split"] = result.simulation.split
    return setting
