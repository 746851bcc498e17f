"""A result as text for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from muascc.reporting.point_folder import result_notes
from muascc.reporting.rows import decibels, estimates

_NOTES_SHOWN = 5
_CURVES = ("measured", "logistic")
_SCORE_NAMES = {
    "logistic_distortion": "weighted distortion, logistic curves",
    "measured_distortion": "weighted distortion, measured curves",
    "lower_bound": "proven lower bound, {curves} curves",
    "ms_ssim": "MS-SSIM, {scored_on} curves",
    "accuracy": "accuracy, {scored_on} curves",
    "simulated_distortion": "weighted distortion, simulated",
}
_SIMULATED_NAMES = {"ms_ssim": "MS-SSIM", "psnr_db": "PSNR (dB)", "accuracy": "accuracy"}


def format_result(result: Mapping[str, Any]) -> str:
    """A heading, a line for each user, the scores and the solver's notes."""
    heading = (
        f"{result['label']}: {result['power_w']:.4g} W, blocklength {result['blocklength']}, "
        f"{result['antennas']} antennas, table {result['settings']['table']}"
    )
    if result["draws"] > 1:
        heading += f"; means over {result['draws']:,} channel draws"
    users = user_rows(result)
    parts = [heading, _aligned([list(users[0]), *(list(user.values()) for user in users)])]
    parts.append(_aligned(_score_lines(result), first_left=True))
    if simulation := result.get("simulation"):
        parts.append(_format_simulation(simulation))
    if notes := result_notes(result):
        parts.append(format_notes(notes))
    return "\n\n".join(parts)


def format_notes(notes: Sequence[str]) -> str:
    """The first few notes, as a fading channel can give one for every draw."""
    lines = [f"note: {note}" for note in notes[:_NOTES_SHOWN]]
    if len(notes) > _NOTES_SHOWN:
        lines.append(f"note: {len(notes) - _NOTES_SHOWN} more are in result.json")
    return "\n".join(lines)


def user_rows(result: Mapping[str, Any]) -> list[dict[str, str]]:
    """Each user's allocation and expected quality, in words and rounded numbers."""
    columns = {
        "user": [str(user + 1) for user in range(len(result["tasks"]))],
        "task": result["tasks"],
        "weight": [f"{weight:.3g}" for weight in result["weights"]],
        "rung": [str(rung) for rung in result["rungs"] or ()],
        "source bits": [f"{bits:,.0f}" for bits in result["source_bits"] or ()],
        "code rate": [f"{rate:.3f}" for rate in result["code_rates"] or ()],
        "power (W)": [f"{power:.4g}" for power in result["powers"]],
        "SINR (dB)": [_db(sinr) for sinr in result["sinrs"]],
        "BER": [f"{10**x:.1e}" if x > -99 else "<1e-99" for x in result["log10_bers"] or ()],
        "expected quality": [
            _quality(task, distortion, "ms_ssim" in result["scores"])
            for task, distortion in zip(
                result["tasks"], result["expected_user_distortions"], strict=True
            )
        ],
    }
    columns = {name: cells for name, cells in columns.items() if cells}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _quality(task: str, distortion: float, is_ms_ssim: bool) -> str:
    if task == "semantic":
        return f"accuracy {1 - distortion:.1%}"
    return f"MS-SSIM {1 - distortion:.4f}" if is_ms_ssim else f"distortion {distortion:.4g}"


def _score_lines(result: Mapping[str, Any]) -> list[list[str]]:
    found = estimates(result)
    lines = []
    for name in (name for name in _SCORE_NAMES if name in found):
        score = found[name]
        interval = f"{score['low']:.5f} to {score['high']:.5f}" if "low" in score else ""
        spread = [
            f"{score['percentiles'][p]:.5f}" for p in ("5", "50", "95") if "percentiles" in score
        ]
        title = _SCORE_NAMES[name].format_map(result)
        lines.append([title, f"{score['mean']:.5f}", interval, *(spread or [""] * 3)])
    if not any(line[2] for line in lines):
        return lines
    percentiles = ["5%", "median", "95%"] if result["draws"] > 1 else [""] * 3
    return [["", "mean", "95% interval", *percentiles], *lines]


def _format_simulation(simulation: Mapping[str, Any]) -> str:
    """Each user's simulated figures, beside what the two kinds of curve predict."""
    lines = [["", "simulated", "95% interval", "predicted", "by the logistic"]]
    for number, user in enumerate(simulation["users"], 1):
        for key in (key for key in _SIMULATED_NAMES if user.get(key)):
            found, predicted = user[key], user[key].get("predicted", {})
            lines.append(
                [
                    f"user {number} {_SIMULATED_NAMES[key]}",
                    f"{found['mean']:.4f}",
                    f"{found['low']:.4f} to {found['high']:.4f}" if "low" in found else "",
                    *(f"{predicted[c]:.4f}" if c in predicted else "" for c in _CURVES),
                ]
            )
        if sinr := user.get("sinr"):
            mean, low, high, planned = (_db(sinr[k]) for k in ("mean", "low", "high", "planned"))
            lines.append([f"user {number} SINR (dB)", mean, f"{low} to {high}", planned, ""])
        spent, planned = (f"{user[key]:,.0f}" for key in ("channel_uses", "planned_channel_uses"))
        lines.append([f"user {number} channel uses", spent, "", planned, ""])
    about = ", ".join(f"{key} {simulation[key]}" for key in ("mode", "split", "images", "repeats"))
    return f"simulation: {about}\n{_aligned(lines, first_left=True)}"


def _db(value: float) -> str:
    return f"{decibels(value):.2f}" if value > 0 else "-"


def _aligned(lines: Sequence[Sequence[str]], first_left: bool = False) -> str:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if first_left and column == 0 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
