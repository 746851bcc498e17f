"""A result as text for the terminal."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from muascc.coding.link import modulation_name
from muascc.evaluation.results import Result, SimulatedUser, Simulation, decibels
from muascc.reporting.names import listed
from muascc.simulation.statistics import Estimate

_NOTES_SHOWN, _PROVEN_GAP = 5, 1e-4
_CURVES = ("measured", "logistic")
_TOTALS = {"sum": "weighted distortion", "worst": "worst weighted distortion"}
# What says nothing of a user who is not served.
_SENT = (
    "rung",
    "model",
    "source bits",
    "code rate",
    "bits a use",
    "modulation",
    "code rate k/n",
    "MCS table, index",
)


def format_result(result: Result, more_notes: Sequence[str] = ()) -> str:
    """A heading, a line for each user, the scores and the notes."""
    parts = _plan_parts(result) if result.is_predicted else [_model_heading(result)]
    if result.simulation:
        parts.append(_format_simulation(result, result.simulation))
    notes = [*more_notes, *result.all_notes]
    if notes:
        parts.append(format_notes(notes))
    return "\n\n".join(parts)


def _model_heading(result: Result) -> str:
    heading = f"{result.label}: {result.power_w:.4g} W, {result.antennas} antennas"
    heading += _channel_knowledge(result)
    if result.draws > 1:
        heading += f"; means over {result.draws:,} channel draws"
    return heading


def _channel_knowledge(result: Result) -> str:
    """The part of a heading that says how the true channel differs from the known one."""
    text = ""
    if result.channel_error:
        text += f", channel error {result.channel_error:g}"
    if result.snr_offset_db:
        text += f", SNR offset {result.snr_offset_db:+g} dB"
    return text


def _plan_parts(result: Result) -> list[str]:
    heading = (
        f"{result.label}: {result.power_w:.4g} W, blocklength {result.blocklength}, "
        f"{result.antennas} antennas, table {listed(result.settings['table'])}"
    )
    heading += f", {result.subbands} subbands" if result.subbands > 1 else ""
    if result.receive_antennas > 1:
        heading += f", {result.receive_antennas} receive antennas"
    if limits := result.antenna_power:
        each = [f"{limit:g}" for limit in limits]
        heading += f", at most {listed(each) if len(set(each)) > 1 else each[0]} W an antenna"
    heading += f", link {result.link}"
    heading += _channel_knowledge(result)
    heading += f", access {result.access}" if result.access != "sdma" else ""
    if result.draws > 1:
        heading += f"; means over {result.draws:,} channel draws"
    users = user_rows(result)
    parts = [heading, aligned([list(users[0]), *(list(user.values()) for user in users)])]
    if result.slots is not None or (result.draws == 1 and any(result.unserved or ())):
        lead = "in the first draw:\n" if result.draws > 1 else ""
        parts.append(lead + "\n".join(slot_lines(result)))
    parts.append(aligned(_score_lines(result), first_left=True))
    if result.lower_bound is not None:
        parts[-1] += f"\nthe bound holds among {result.proof_scope}"
    if result.optimum:
        gap = result.minimised / result.optimum - 1
        side = "below" if gap < -_PROVEN_GAP else "above"
        gap = -gap if side == "below" else max(gap, 0)
        parts[-1] += (
            f"\n{gap:.2%} {side} the proven optimum, {result.optimum:.5f}, "
            f"among {result.proof_scope}"
        )
    return parts


def slot_lines(result: Result) -> list[str]:
    """Who is served when, who cancels whom, and who is left unserved. Users count from 1."""

    def named(users: Sequence[int]) -> str:
        return f"user{'s' if len(users) > 1 else ''} {', '.join(str(user + 1) for user in users)}"

    lines, unserved = [], set(range(len(result.tasks)))
    for number, slot in enumerate(result.slots or (), 1):
        pairs = zip(slot.users, slot.cancels, strict=True)
        cancels = "".join(f"; user {user + 1} cancels {named(own)}" for user, own in pairs if own)
        lines.append(f"slot {number}, {slot.share:.1%} of the time: {named(slot.users)}{cancels}")
        unserved -= set(slot.users)
    if result.draws == 1:
        unserved = {user for user, share in enumerate(result.unserved or ()) if share}
    return [*lines, f"unserved: {named(sorted(unserved))}"] if unserved else lines


def format_notes(notes: Sequence[str]) -> str:
    """The first few notes, as a fading channel can give one for every draw."""
    lines = [n if n.startswith("warning: ") else f"note: {n}" for n in notes[:_NOTES_SHOWN]]
    if len(notes) > _NOTES_SHOWN:
        lines.append(f"note: {len(notes) - _NOTES_SHOWN} more are in result.json")
    return "\n".join(lines)


def user_rows(result: Result) -> list[dict[str, str]]:
    """Each user's allocation and expected quality, in words and rounded numbers."""
    ideal, takes_turns = result.link == "ideal", result.access in ("tdma", "scheduled")
    columns = {
        "user": [str(user + 1) for user in range(len(result.tasks))],
        "task": result.tasks,
        "weight": [f"{weight:.3g}" for weight in result.weights],
        "rung" if result.source_bits else "model": [str(rung) for rung in result.rungs or ()],
        "source bits": _cells(result.source_bits, "{:,.0f}".format),
        "code rate" if ideal else "bits a use": _cells(result.code_rates, "{:.3f}".format),
        "modulation": _cells(result.modes, lambda mode: modulation_name(mode[2])),
        "code rate k/n": _cells(result.modes, lambda mode: f"{mode[0] / mode[1]:.3f}"),
        "MCS table, index": _cells(result.mcs, lambda mcs: f"{mcs[0]}, {mcs[1]}"),
        "subbands": [f"{share:.0%}" for share in result.subband_shares or ()],
        "time": [f"{share:.1%}" for share in result.shares or () if result.slots or takes_turns],
        "unserved": [
            f"{share:.0%}" for share in result.unserved or () if takes_turns and result.draws > 1
        ],
        "power (W)": [f"{power:.4g}" for power in result.powers],
        "planned SINR (dB)": _cells(result.planned_sinrs, _db),
        "SINR (dB)": [_db(sinr) for sinr in result.sinrs],
        "BER": _cells(result.log10_bers if ideal else None, lambda x: _chance(10**x)),
        "packet error rate": _cells(None if ideal else result.packet_error_rates, _chance),
        "expected quality": list(
            map(partial(_quality, result), result.user_metrics, result.user_scores)
        ),
    }
    columns = {name: cells for name, cells in columns.items() if cells}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    blank = {name: "-" for name in _SENT if name in columns}
    return [row if result.is_served(user) else row | blank for user, row in enumerate(rows)]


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


def _cells(values: Sequence[Any] | None, text: Callable[[Any], str]) -> list[str]:
    """A dash for each user who has no such value."""
    return ["-" if value is None else text(value) for value in values or ()]


def _quality(result: Result, column: str, score: float) -> str:
    return f"{result.metrics[column].name} {result.metrics[column].text(score)}"


def _score_lines(result: Result) -> list[list[str]]:
    found, total, lines = result.estimates, _TOTALS.get(result.objective, _TOTALS["sum"]), []
    titles = {f"{kind}_distortion": f"{total}, {kind} curves" for kind in reversed(_CURVES)}
    titles["objective_value"] = "least power (W)"
    if result.snr_offset_db:
        titles["objective_value"] += ", for the planned channel"
    unit = " (W)" if result.objective == "power" else ""
    titles["lower_bound"] = f"proven lower bound{unit}, {result.curves} curves"
    titles |= {
        key: f"{result.metric_title(key)}, {result.scored_on} curves" for key in result.metrics
    }
    titles["outage"] = "outage: draws that miss a ceiling"
    if not result.simulates_other_pictures:
        titles["simulated_distortion"] = f"{total}, simulated"
    for name in (name for name in titles if name in found):
        score = found[name]
        spread = [
            f"{score.percentiles[p]:.5f}" if score.percentiles else "" for p in ("5", "50", "95")
        ]
        lines.append([titles[name], f"{score.mean:.5f}", _interval(score, ".5f"), *spread])
    if not any(line[2] for line in lines):
        return lines
    percentiles = ["5%", "median", "95%"] if result.draws > 1 else [""] * 3
    return [["", "mean", "95% interval", *percentiles], *lines]


def _format_simulation(result: Result, simulation: Simulation) -> str:
    """Each user's simulated figures, beside what is predicted for the same pictures."""
    lines = [["", "simulated", "95% interval", "predicted", "by the logistic"]]
    if not result.is_predicted:
        lines[0][3] = "allowed"
    if (simulation.has_other_pictures or not result.is_predicted) and simulation.distortion:
        total = _TOTALS.get(result.objective, _TOTALS["sum"])
        distortion = simulation.distortion
        lines.append([total, f"{distortion.mean:.5f}", _interval(distortion, ".5f"), "", ""])
    for number, user in enumerate(simulation.users, 1):
        user_lines = _user_lines(result, user, is_predicted=simulation.split != "own")
        lines += [[f"user {number} {name}", *cells] for name, *cells in user_lines]
    if not any(line[-1] for line in lines[1:]):
        lines = [line[:-1] for line in lines]
    keys = [key for key in ("mode", "split", "images", "repeats") if key in simulation]
    about = ", ".join(f"{key} {simulation[key]}" for key in keys)
    return f"simulation: {about}\n{aligned(lines, first_left=True)}"


def _user_lines(result: Result, user: SimulatedUser, is_predicted: bool) -> list[list[str]]:
    lines = []
    for key, found in user.scores.items():
        # Earlier releases stored the table's prediction beside any pictures.
        predicted = (found.predicted or {}) if is_predicted else {}
        curves = [f"{predicted[kind]:.4f}" if kind in predicted else "" for kind in _CURVES]
        lines.append(
            [result.label_of(key).name, f"{found.mean:.4f}", _interval(found, ".4f"), *curves]
        )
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
