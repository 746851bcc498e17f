"""The numbers of one grid point: an outcome as a result, and as a row for each draw."""

from typing import Any, NamedTuple

import numpy as np

from muascc.allocation.plan import DIGITAL_FIELDS, listed
from muascc.allocation.problem import Problem
from muascc.arrays import FloatArray
from muascc.coding.loading import link_name
from muascc.distortion.analog import AnalogTable
from muascc.distortion.table import Table
from muascc.evaluation.comparable import measured_on
from muascc.evaluation.results import HistoryStep, Result, Simulation, SlotRecord
from muascc.evaluation.schemes import Outcome, Scheme, Trained
from muascc.radio.axes import full_gains
from muascc.simulation.statistics import alike_draws, summarise, summarise_share
from muascc.tasks.metrics import MS_SSIM, Metric, column_of, in_order, pooled_columns

# No rung of any ladder, and no DJSCC model, works below this SNR.
_HOPELESS = 1e-3
# A block is this many times as long as a trace stays alike, so that blocks are nearly independent.
_BLOCK_SPANS = 4
_MATCHED_CURVES = (
    "DJSCC's curves were measured at the SNR that the encoder was told, so they leave out what an "
    "encoder that takes the SNR loses under snr_offset_db; a simulation has that loss"
)
_ONLY_SIMULATED = "a trained model has no prediction, so it is simulated even under simulation=none"


class _Shared(NamedTuple):
    """A metric, and in each draw the mean distortion of the users who have it."""

    column: str
    distortion_column: str
    metric: Metric
    distortions: FloatArray


def describe(outcome: Outcome) -> Result:
    """The result, but for where it came from."""
    problem, plans, single = outcome.problem, outcome.plans, len(outcome.channels) == 1
    alike = alike_draws(full_gains(outcome.channels)[:, 0, ..., 0])
    block = 1 if alike == 1 else _BLOCK_SPANS * alike
    in_watts = ("objective_value", "lower_bound") if problem.objective == "power" else ()
    counted = _draws_that_count_for_power(outcome)
    scores = {}
    for name, values in _totals(outcome).items():
        if name not in in_watts:
            scores[name] = summarise(values, problem.weights.sum(), block)
        elif counted.any():
            scores[name] = summarise(values[counted], problem.power, block)
    for shared in _shared_metrics(outcome):
        scores[shared.distortion_column] = summarise(shared.distortions, 1, block)
        scores[shared.column] = scores[shared.distortion_column].through(shared.metric)
    if problem.max_distortion:
        scores["outage"] = summarise_share(_outages(outcome), block)
    means: dict[str, Any] = dict.fromkeys(DIGITAL_FIELDS)
    per_user = _per_user(outcome)
    if counted.any():
        per_user["powers"] = per_user["powers"][counted]
    means |= {name: listed(values.mean(axis=0)) for name, values in per_user.items()}
    if not single:
        # The mean of the logarithms would be ruled by the best links, and mean nothing.
        means["log10_bers"] = None
    plan, beams = plans[0] if single and plans else None, outcome.beams[0]
    turns = plans[0].turns if plans else None
    effort: dict[str, Any] = {name: float(each.mean()) for name, each in _effort(outcome).items()}
    return Result(
        distortion=plan.distortion if plan else scores["distortion"].mean,
        beams={"real": beams.real.tolist(), "imag": beams.imag.tolist()} if single else None,
        lower_bound=scores["lower_bound"].mean if "lower_bound" in scores else None,
        rungs=plan.rungs.tolist() if plan else None,
        method=plans[0].method if plans else "zf_wf",
        curves=problem.curves,
        history=[HistoryStep(*step) for step in plan.history] if plan else [],
        notes=[*_table_notes(problem), *_trace_notes(outcome, alike), *_notes(outcome)],
        modes=[mode and list(mode) for mode in plan.modes] if plan and plan.modes else None,
        unmet=sorted({user for each in plans for user in each.unmet}),
        label=outcome.scheme.title,
        tasks=list(problem.tasks),
        weights=problem.weights.tolist(),
        power_w=problem.power,
        channel_uses=problem.channel_uses.tolist(),
        blocklength=problem.blocklength,
        link=link_name(problem.code),
        channel_error=problem.channel_error,
        snr_offset_db=outcome.snr_offset_db,
        max_distortion=list(problem.max_distortion) if problem.max_distortion else None,
        objective=problem.objective,
        access=problem.access,
        frame=problem.frame,
        slots=None if turns is None else [SlotRecord.from_json(turn._asdict()) for turn in turns],
        unserved=(_shares(outcome) == 0).mean(axis=0).tolist(),
        **effort,
        antenna_power=None if problem.antenna_power is None else problem.antenna_power.tolist(),
        objective_value=scores["objective_value"].mean if "objective_value" in scores else None,
        mcs=[each and list(each) for each in plan.mcs] if plan and plan.mcs else None,
        subband_powers=outcome.powers[0].tolist() if single and outcome.powers.ndim > 2 else None,
        subbands=len(problem.gains),
        receive_antennas=problem.gains.shape[3],
        antennas=problem.gains.shape[1],
        draws=len(outcome.channels),
        metric=problem.tables[0].metric,
        metrics={shared.column: shared.metric.pooled.label for shared in _shared_metrics(outcome)},
        user_metrics=pooled_columns(problem.tasks, problem.metrics),
        user_scores=list(map(Metric.score, problem.metrics, means["expected_user_distortions"])),
        scored_on=_scored_on(outcome),
        scores=scores,
        measured_on=measured_on(problem),
        **means,
    )


def describe_model(
    scheme: Trained, problem: Problem, draws: int, snr_offset_db: float, simulation: Simulation
) -> Result:
    """As `describe`, for a trained model. What a plan would give is empty."""
    assert simulation.distortion is not None
    columns = pooled_columns(problem.tasks, problem.metrics)
    labels = [metric.pooled.label for metric in problem.metrics]
    class_name = str(problem.tables[0].label).rpartition(".")[2]
    no_values: dict[str, Any] = dict.fromkeys(DIGITAL_FIELDS)
    return Result(
        distortion=simulation.distortion.mean,
        powers=[],
        sinrs=[],
        beams=None,
        lower_bound=None,
        rungs=None,
        user_distortions=[],
        method="trained",
        curves="none",
        history=[],
        notes=[_ONLY_SIMULATED],
        modes=None,
        unmet=[],
        expected_user_distortions=[],
        label=scheme.label or f"{class_name}, trained",
        tasks=list(problem.tasks),
        weights=problem.weights.tolist(),
        power_w=problem.power,
        channel_uses=problem.channel_uses.tolist(),
        blocklength=problem.blocklength,
        link="none",
        channel_error=problem.channel_error,
        snr_offset_db=snr_offset_db,
        objective=problem.objective,
        access="trained",
        subbands=len(problem.gains),
        antennas=problem.gains.shape[1],
        draws=draws,
        metric=problem.tables[0].metric,
        scored_on="simulation",
        scores={},
        metrics=dict(zip(columns, labels, strict=True)),
        user_metrics=columns,
        measured_on=measured_on(problem),
        simulation=simulation,
        **no_values,
    )


def draw_rows(outcome: Outcome) -> list[dict[str, float | None]]:
    """One row for each channel draw. A user's columns end in its number, counted from 1."""
    columns: dict[str, Any] = {"draw": list(range(len(outcome.channels)))}
    columns |= {name: values.tolist() for name, values in _totals(outcome).items()}
    if "objective_value" in columns:
        least_powers = columns["objective_value"]
        columns["objective_value"] = [None if np.isinf(watts) else watts for watts in least_powers]
    for shared in _shared_metrics(outcome):
        columns[shared.distortion_column] = shared.distortions.tolist()
        columns[shared.column] = list(map(shared.metric.score, shared.distortions.tolist()))
    if outcome.problem.max_distortion:
        columns["outage"] = _outages(outcome).tolist()
    columns |= {name: values.tolist() for name, values in _effort(outcome).items()}
    for name, values in _per_user(outcome).items():
        own = {f"{name}_{user}": listed(column) for user, column in enumerate(values.T, 1)}
        columns |= {key: column for key, column in own.items() if column}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _scored_on(outcome: Outcome) -> str:
    """Schemes are compared on measurements, whatever each one planned on."""
    return "measured" if "measured" in outcome.user_distortions else "logistic"


def _totals(outcome: Outcome) -> dict[str, FloatArray]:
    problem, plans = outcome.problem, outcome.plans
    totals = {kind: problem.total(each) for kind, each in outcome.user_distortions.items()}
    scores = {"distortion": totals[problem.curves]}
    if problem.objective == "power":
        least_powers = [plan.objective_value for plan in outcome.planned.plans]
        scores["objective_value"] = np.array(least_powers)
    if plans and all(plan.lower_bound is not None for plan in plans):
        scores["lower_bound"] = np.array([plan.lower_bound for plan in plans])
    scores |= {f"{kind}_distortion": total for kind, total in totals.items()}
    scores["expected_distortion"] = totals[_scored_on(outcome)]
    return scores


def _shared_metrics(outcome: Outcome) -> list[_Shared]:
    tasks, metrics = outcome.problem.tasks, outcome.problem.metrics
    expected, found = outcome.user_distortions[_scored_on(outcome)], []
    columns = np.array(pooled_columns(tasks, metrics))
    for task in in_order(tasks):
        for number, column in enumerate(dict.fromkeys(columns[np.array(tasks) == task].tolist())):
            users = np.flatnonzero(columns == column)
            name = f"{column if number else column_of(task)}_distortion"
            found.append(_Shared(column, name, metrics[users[0]], expected[:, users].mean(axis=1)))
    return found


def _outages(outcome: Outcome) -> FloatArray:
    return np.array([bool(plan.unmet) for plan in outcome.plans], dtype=float)


def _draws_that_count_for_power(outcome: Outcome) -> np.ndarray:
    """A draw that is planned in outage has no least power, so the mean is over the others."""
    if outcome.problem.objective == "power":
        return _outages(outcome.planned) == 0
    return np.ones(len(outcome.channels), dtype=bool)


def _per_user(outcome: Outcome) -> dict[str, FloatArray]:
    digital = {name: np.array([getattr(p, name) for p in outcome.plans]) for name in DIGITAL_FIELDS}
    found = {name: values for name, values in digital.items() if not np.isnan(values).all()}
    if (powers := outcome.powers).ndim > 2:
        found["subband_shares"], powers = (powers > 0).mean(axis=1), powers.mean(axis=1)
    if outcome.snr_offset_db:
        found["planned_sinrs"] = outcome.planned.sinrs
    return found | {
        "powers": powers,
        "shares": _shares(outcome),
        "sinrs": outcome.sinrs,
        "user_distortions": outcome.user_distortions[outcome.problem.curves],
        "expected_user_distortions": outcome.user_distortions[_scored_on(outcome)],
    }


def _shares(outcome: Outcome) -> FloatArray:
    if outcome.powers.ndim == 2 and all(plan.turns is None for plan in outcome.plans):
        return (outcome.powers > 0).astype(float)
    if not outcome.plans:
        return (outcome.sinrs > 0).astype(float)
    return np.array([plan.shares for plan in outcome.plans])


def _effort(outcome: Outcome) -> dict[str, FloatArray]:
    found: dict[str, list[Any]] = {
        "solve_seconds": [plan.seconds for plan in outcome.plans],
        "iterations": [plan.iterations for plan in outcome.plans],
    }
    return {name: np.array(own) for name, own in found.items() if own and None not in own}


def _table_notes(problem: Problem) -> list[str]:
    notes = []
    for table, metric in zip(problem.tables, problem.metrics, strict=True):
        if table.measured_size and table.image_size:
            then, now = (" × ".join(map(str, s)) for s in (table.measured_size, table.image_size))
            notes.append(
                f"this is an extrapolation: the table was measured at {then} pixels, and pictures "
                f"of {now} are taken to need as many bits or symbols a pixel"
            )
        if metric == MS_SSIM and table.metric is None and metric not in table.metrics.values():
            notes.append("the table names no metric, so MS-SSIM is assumed")
    return list(dict.fromkeys(notes))


def _trace_notes(outcome: Outcome, alike: int) -> list[str]:
    if alike == 1:
        return []
    blocks = len(outcome.channels) // (_BLOCK_SPANS * alike)
    note = f"the channel draws are correlated over about {alike}, and so are not independent; "
    if blocks < 2:
        return [f"{note}the trace is too short for its intervals to be trusted"]
    return [f"{note}the intervals rest on {blocks} blocks of them"]


def _notes(outcome: Outcome) -> list[str]:
    problem, plans = outcome.problem, outcome.plans
    notes = list(dict.fromkeys(note for plan in plans for note in plan.notes))
    if outcome.snr_offset_db:
        # A solver's notes, such as a gap that it left open, say nothing of another channel.
        notes = [f"on the planned channel, {note}" for note in notes]
    if problem.access == "noma" and plans and plans[0].method == "global":
        notes.append("global has no proof for access=noma, and searches as fast does")
    best = problem.power * (np.abs(full_gains(outcome.channels)) ** 2).sum(axis=(2, 4)).max()
    lost = [plan.packet_error_rates for plan in outcome.planned.plans]
    is_silent = problem.objective == "power" and not outcome.powers.any()
    if best < _HOPELESS or (lost and np.min(np.array(lost)) > 0.99 and not is_silent):
        notes.insert(0, _dead_links(best, outcome.scheme))
    unmet = np.bincount([u for plan in plans for u in plan.unmet], minlength=problem.users)
    if not _draws_that_count_for_power(outcome).all():
        meet = "were planned to meet" if outcome.snr_offset_db else "meet"
        notes.append(f"the powers are means over the draws that {meet} their ceilings; see outage")
    if outcome.snr_offset_db and any(map(_may_take_snr, problem.tables)):
        notes.append(_MATCHED_CURVES)
    return notes + [
        f"user {user + 1} is above its max_distortion in {count} of {len(plans)} draws"
        for user, count in enumerate(unmet)
        if count
    ]


def _may_take_snr(table: Table) -> bool:
    """Whether it has a DJSCC model other than the paper's, whose encoder is told nothing."""
    return isinstance(table, AnalogTable) and any(model.codec for model in table.models)


def _dead_links(best_snr: float, scheme: Scheme) -> str:
    snr = f"{10 * np.log10(best_snr):.0f} dB" if best_snr > 0 else "zero"
    if best_snr >= _HOPELESS and scheme.options.get("code_rates") is not None:
        return f"{scheme.title} loses every packet: its code rates are too high for an SNR of {snr}"
    return (
        f"warning: no link works, as the best SNR is {snr}. Channels must be divided by the "
        "noise: for raw gains set channel.noise_dbw, or else raise the power or the bandwidth"
    )
