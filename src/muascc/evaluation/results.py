"""What a point and a simulation give. Each can be read by attribute or by key, and is its JSON."""

import re
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from muascc.evaluation.statistics import Estimate
from muascc.storage.records import Record

QUALITIES = ("ms_ssim", "psnr_db", "accuracy")
_STANDARD_FORM = "5 scales, window 11"


def ms_ssim_name(form: str | None) -> str:
    """ "MS-SSIM", with its scales and window unless those are the standard ones."""
    return "MS-SSIM" if form in (None, _STANDARD_FORM) else f"MS-SSIM ({form})"


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedUser(Record):
    """What one user got. A figure that does not apply to the user or the mode is None.

    Attributes:
        channel_uses, most_channel_uses: spent on a picture, on average and at most.
        damaged_share, expected_damaged_share: of the pictures, found and foreseen.
        packets, packet_error_rate: where streams are framed.
        psnr_db, pooled_psnr_db: the mean of the pictures' PSNRs, and that of their mean error.
        sinr: measured from symbols, on the first draw.
    """

    task: str | None = None
    planned_channel_uses: float | None = None
    channel_uses: float | None = None
    most_channel_uses: float | None = None
    damaged_share: float | None = None
    expected_damaged_share: float | None = None
    packets: int | None = None
    packet_error_rate: Estimate | None = None
    ms_ssim: Estimate | None = None
    psnr_db: Estimate | None = None
    pooled_psnr_db: Estimate | None = None
    accuracy: Estimate | None = None
    sinr: Estimate | None = None


@dataclass(frozen=True, eq=False)
class ShownPicture(Record):
    """A PNG file, as seen from the point's folder."""

    file: str
    caption: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Record):
    """Real images over a plan.

    Attributes:
        draws: how many of the channel draws were used.
        distortion: the plan's objective, unless a semantic user's images have no labels.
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


@dataclass(frozen=True, eq=False)
class HistoryStep(Record):
    """One of `Plan.history`."""

    phase: str
    objective: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Record):
    """One point, as result.json holds it.

    The fields from `distortion` to `unmet` are `Plan`'s. Over several draws they are means, and
    those that have no mean are None.

    Attributes:
        expected_user_distortions: on the curves that schemes are compared on, `scored_on`.
        scores: the distortions, "ms_ssim", "accuracy" and "outage", over the draws.
        measured_on: the "images", "metric" and "classifier" behind its table, where known.
        optimum: for a solver of your own, the distortion of `global` on the same problem.
        fingerprint: of all that decides the result. `problem_fingerprint` leaves the solver out.
    """

    distortion: float
    source_bits: list[float] | None
    code_rates: list[float] | None
    powers: list[float]
    sinrs: list[float]
    beams: dict[str, list[list[float]]] | None
    lower_bound: float | None
    rungs: list[int] | None
    log10_bers: list[float] | None
    user_distortions: list[float]
    method: str
    curves: str
    history: list[HistoryStep]
    notes: list[str]
    modes: list[list[int]] | None
    packet_error_rates: list[float] | None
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
    max_distortion: list[float | None] | None = None
    objective: str = "sum"
    antennas: int
    draws: int
    metric: str | None
    scored_on: str
    scores: dict[str, Estimate]
    measured_on: dict[str, str] | None = None
    optimum: float | None = None
    simulation: Simulation | None = None
    table_file: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    fingerprint: str = ""
    problem_fingerprint: str = ""

    @property
    def data_metric(self) -> str:
        """The name of the data users' score. MS-SSIM names any form but the standard one."""
        if "ms_ssim" not in self.scores:
            return self.metric or "distortion"
        form = re.search(r"\(.*\)", self.metric or "")
        return ms_ssim_name(form[0][1:-1] if form else None)

    @property
    def all_notes(self) -> list[str]:
        """What the solver and the simulation had to say."""
        return [*self.notes, *(self.simulation.notes if self.simulation else ())]

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The `scores`, and the simulated ones under names that begin with "simulated_"."""
        found, simulation = dict(self.scores), self.simulation or Simulation()
        if simulation.distortion:
            found["simulated_distortion"] = simulation.distortion
        for name in QUALITIES:
            if users := [user[name] for user in simulation.users if name in user]:
                # Users get the same images, so their errors are taken to add, not to cancel.
                ends = [end for end in ("mean", "low", "high") if all(end in u for u in users)]
                found[f"simulated_{name}"] = Estimate.from_json(
                    {e: fmean(u[e] for u in users) for e in ends}
                )
        return found
