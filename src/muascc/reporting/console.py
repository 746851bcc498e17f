"""A result as text for the terminal."""

from collections.abc import Sequence

from muascc.coding.link import modulation_name
from muascc.evaluation.results import Result, SimulatedUser, Simulation
from muascc.evaluation.statistics import Estimate
from muascc.evaluation.store.rows import decibels

_NOTES_SHOWN = 5
_CURVES = ("measured", "logistic")
_SCORE_NAMES = {
    "logistic_distortion": "{total}, logistic curves",
    "measured_distortion": "{total}, measured curves",
    "lower_bound": "proven lower bound, {curves} curves",
    "ms_ssim": "{data_metric}, {scored_on} curves",
    "accuracy": "accuracy, {scored_on} curves",
    "outage": "outage: draws that miss a ceiling",
    "simulated_distortion": "{total}, simulated",
}
_TOTALS = {"sum": "weighted distortion", "worst": "worst weighted distortion"}
_SIMULATED_NAMES = {"ms_ssim": "MS-SSIM", "psnr_db": "PSNR (dB)", "accuracy": "accuracy"}


def format_result(result: Result, more_notes: Sequence[str] = ()) -> str:
    """A heading, a line for each user, the scores and the notes."""
    heading = (
        f"{result.label}: {result.power_w:.4g} W, blocklength {result.blocklength}, "
        f"{result.antennas} antennas, table {result.settings['table']}"
    )
    heading += f", link {result.link}" * (result.link != "ideal")
    heading += f", channel error {result.channel_error:g}" * bool(result.channel_error)
    if result.draws > 1:
        heading += f"; means over {result.draws:,} channel draws"
    users = user_rows(result)
    parts = [heading, aligned([list(users[0]), *(list(user.values()) for user in users)])]
    parts.append(aligned(_score_lines(result), first_left=True))
    if result.optimum:
        gap = max(result.distortion / result.optimum - 1, 0)
        parts[-1] += f"\n{gap:.2%} above the proven optimum, {result.optimum:.5f}"
    if result.simulation:
        parts.append(_format_simulation(result.simulation))
    if notes := [*more_notes, *result.all_notes]:
        parts.append(format_notes(notes))
    return "\n\n".join(parts)


def format_notes(notes: Sequence[str]) -> str:
    """The first few notes, as a fading channel can give one for every draw."""
    lines = [n if n.startswith("warning: ") else f"note: {n}" for n in notes[:_NOTES_SHOWN]]
    if len(notes) > _NOTES_SHOWN:
        lines.append(f"note: {len(notes) - _NOTES_SHOWN} more are in result.json")
    return "\n".join(lines)


def user_rows(result: Result) -> list[dict[str, str]]:
    """Each user's allocation and expected quality, in words and rounded numbers."""
    modes, ideal = result.modes or (), result.link == "ideal"
    columns = {
        "user": [str(user + 1) for user in range(len(result.tasks))],
        "task": result.tasks,
        "weight": [f"{weight:.3g}" for weight in result.weights],
        "rung" if result.source_bits else "model": [str(rung) for rung in result.rungs or ()],
        "source bits": [f"{bits:,.0f}" for bits in result.source_bits or ()],
        "code rate" if ideal else "bits a use": [f"{rate:.3f}" for rate in result.code_rates or ()],
        "modulation": [modulation_name(bits) for _, _, bits in modes],
        "code rate k/n": [f"{k / n:.3f}" for k, n, _ in modes],
        "power (W)": [f"{power:.4g}" for power in result.powers],
        "SINR (dB)": [_db(sinr) for sinr in result.sinrs],
        "BER": [_chance(10**x) for x in result.log10_bers or () if ideal],
        "packet error rate": [_chance(x) for x in result.packet_error_rates or () if not ideal],
        "expected quality": [
            _quality(task, distortion, result)
            for task, distortion in zip(result.tasks, result.expected_user_distortions, strict=True)
        ],
    }
    columns = {name: cells for name, cells in columns.items() if cells}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def aligned(lines: Sequence[Sequence[str]], first_left: bool = False) -> str:
    """Cells in columns, set to the right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if first_left and column == 0 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )


def _quality(task: str, distortion: float, result: Result) -> str:
    if task == "semantic":
        return f"accuracy {1 - distortion:.1%}"
    if "ms_ssim" in result.scores:
        return f"MS-SSIM {1 - distortion:.4f}"
    return f"{result.data_metric} {distortion:.4g}"


def _score_lines(result: Result) -> list[list[str]]:
    found, lines = result.estimates, []
    for name in (name for name in _SCORE_NAMES if name in found):
        score = found[name]
        spread = [
            f"{score.percentiles[p]:.5f}" if score.percentiles else "" for p in ("5", "50", "95")
        ]
        title = _SCORE_NAMES[name].format(
            total=_TOTALS[result.objective], data_metric=result.data_metric, **result
        )
        lines.append([title, f"{score.mean:.5f}", _interval(score, ".5f"), *spread])
    if not any(line[2] for line in lines):
        return lines
    percentiles = ["5%", "median", "95%"] if result.draws > 1 else [""] * 3
    return [["", "mean", "95% interval", *percentiles], *lines]


def _format_simulation(simulation: Simulation) -> str:
    """Each user's simulated figures, beside what the two kinds of curve predict."""
    lines = [["", "simulated", "95% interval", "predicted", "by the logistic"]]
    for number, user in enumerate(simulation.users, 1):
        lines += [[f"user {number} {name}", *cells] for name, *cells in _user_lines(user)]
    keys = [key for key in ("mode", "split", "images", "repeats") if key in simulation]
    about = ", ".join(f"{key} {simulation[key]}" for key in keys)
    return f"simulation: {about}\n{aligned(lines, first_left=True)}"


def _user_lines(user: SimulatedUser) -> list[list[str]]:
    lines = []
    for key in (key for key in _SIMULATED_NAMES if key in user):
        found, predicted = user[key], user[key].predicted or {}
        curves = [f"{predicted[kind]:.4f}" if kind in predicted else "" for kind in _CURVES]
        lines.append([_SIMULATED_NAMES[key], f"{found.mean:.4f}", _interval(found, ".4f"), *curves])
    if user.sinr:
        mean, low, high, planned = (_db(user.sinr[k]) for k in ("mean", "low", "high", "planned"))
        lines.append(["SINR (dB)", mean, f"{low} to {high}", planned, ""])
    if lost := user.packet_error_rate:
        cells = [f"{lost.mean:.1e}", _interval(lost, ".1e"), _chance(lost["planned"])]
        lines.append(["packet error rate", *cells, ""])
    if user.channel_uses is not None:
        planned = f"{user.planned_channel_uses:,.0f}"
        lines.append(["channel uses", f"{user.channel_uses:,.0f}", "", planned, ""])
    return lines


def _interval(estimate: Estimate, form: str) -> str:
    return " to ".join(format(end, form) for end in estimate.interval or ())


def _chance(value: float) -> str:
    return f"{value:.1e}" if value > 1e-99 else "<1e-99"


def _db(value: float) -> str:
    return f"{decibels(value):.2f}" if value > 0 else "-"
