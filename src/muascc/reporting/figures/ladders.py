"""A table's own figures: distortion against BER with the fits, and against the source rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from muascc.distortion.curves import Logistic, MeasuredCurve, fit_logistic
from muascc.distortion.digital import DistortionTable
from muascc.distortion.rung import Rung
from muascc.reporting.curves.rows import CURVE, evenly_spaced, tidy_rows
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.style import Chart
from muascc.reporting.names import made_distinct
from muascc.tasks.metrics import column_of

_RUNGS_SHOWN = 5
# A rung's bits, its fitted curve, and the points that this was fitted to.
_Fit = tuple[float, Logistic | MeasuredCurve, MeasuredCurve | None]


def ber_charts(table: DistortionTable) -> Iterator[Chart]:
    """Each task's distortion, and the log MSE where that was measured beside one."""
    for task, ladder in table.ladders.items():
        rungs = evenly_spaced([rung for rung in ladder if rung.raw] or ladder, _RUNGS_SHOWN)
        title = table.metric_of(task).distortion_name
        yield _ber_chart(f"ber_{column_of(task)}", title, list(map(_fit, rungs)))
        mse_fits = [_log_mse_fit(rung) for rung in rungs if "mse" in rung.details]
        if mse_fits and "mse" not in table.ladders:
            yield _ber_chart("ber_mse", "log10 MSE (pixels from 0 to 1)", mse_fits)


def rate_charts(
    table: DistortionTable, baselines: Mapping[str, DistortionTable]
) -> Iterator[Chart]:
    """Each task's distortion on a clean link, beside that of the stored `baselines`."""
    # Features are far shorter than any picture, and are still drawn beside them.
    longest = max(rung.source_bits for ladder in table.ladders.values() for rung in ladder)
    for task, rungs in table.ladders.items():
        metric = table.metric_of(task)
        label = table.label or "This table"
        if rungs[0].codec and rungs[0].codec.kind == "features":
            label = "Features"
        label, *names = made_distinct([label, *baselines])
        records = [_rate_record(label, rung) for rung in rungs]
        for rung in rungs:
            if "untuned_error" in rung.details:
                error = rung.details["untuned_error"]
                records.append(_point("The same, before fine-tuning", rung.source_bits, error))
        for name, baseline in zip(names, baselines.values(), strict=True):
            for rung in _rate_distortion_rungs(baseline.ladders.get(task, ())):
                is_near = rungs[0].source_bits / 2 <= rung.source_bits <= longest * 2
                if is_near and baseline.metric_of(task) == metric:
                    records.append(_rate_record(name, rung))
        if "unquantised_error" in rungs[-1].details:
            label_bits = math.ceil(math.log2(len(table.provenance["classes"])))
            error = rungs[-1].details["unquantised_error"]
            records.append(_point("The limit: sending the label", label_bits, error))

        layers = [Layer("bits", "fit", "no markers"), Layer("bits", "measured", "open markers")]
        x_axis = Axis("Source rate Rs (bits per image)", "log")
        y_axis = Axis(metric.distortion_name, "log")
        figure = draw_panels(tidy_rows(records), layers, x_axis, y_axis)
        caption = f"{metric.distortion_name} against the source rate, on a clean link."
        if any(rung.raw for rung in rungs):
            caption += " Markers are measured, with one standard error, and lines are the fit."
        yield Chart(f"rate_{column_of(task)}", caption, figure)


def _point(label: str, bits: float, distortion: float) -> dict[str, object]:
    return {CURVE: label, "bits": bits, "fit": distortion, "measured": distortion}


def _rate_record(label: str, rung: Rung) -> dict[str, object]:
    """Where the ladder was fitted as a whole, the marker is what was measured before that."""
    record = _point(label, rung.source_bits, rung.clean_distortion)
    if rung.raw and rung.raw.standard_error:
        mean = rung.raw.distortion[0]
        error = rung.raw.standard_error[0]
        record |= {"measured": mean, "measured_low": mean - error, "measured_high": mean + error}
    return record


def _rate_distortion_rungs(rungs: Sequence[Rung]) -> Sequence[Rung]:
    """HEVC's rungs of one quality give mean lengths, as ours do; its bit budgets do not."""
    return [rung for rung in rungs if rung.codec and not rung.codec.budget] or rungs


def _ber_chart(name: str, title: str, fits: Sequence[_Fit]) -> Chart:
    logistics = [fit for _, fit, _ in fits if isinstance(fit, Logistic)]
    measured = [math.log10(ber) for _, _, points in fits if points for ber in points.ber if ber > 0]
    ends = measured or [*(fit.midpoint - 4 for fit in logistics), math.log10(0.5)]
    grid = np.linspace(min(ends), max(ends), 200)
    labels = made_distinct([f"Rs = {bits:,.0f} bits" for bits, _, _ in fits])
    records: list[dict[str, object]] = []
    for label, (_, fit, points) in zip(labels, fits, strict=True):
        for log_ber, distortion in zip(grid, fit(grid), strict=True):
            records.append({CURVE: label, "grid": log_ber, "fit": distortion})
        if points:
            for ber, distortion in zip(points.ber, points.distortion, strict=True):
                if ber > 0:
                    records.append({CURVE: label, "ber": math.log10(ber), "measured": distortion})
    layers = [Layer("grid", "fit", "no markers"), Layer("ber", "measured", "open markers")]
    x_axis = Axis("log10 of the bit error rate")
    figure = draw_panels(tidy_rows(records), layers, x_axis, Axis(title))
    marks = "Markers are measured, and lines" if measured else "Lines"
    lines = "the logistic fits" if logistics else "the fit of the whole ladder"
    return Chart(name, f"{title} against BER. {marks} are {lines}.", figure)


def _fit(rung: Rung) -> _Fit:
    if rung.raw and rung.measured:
        return rung.source_bits, rung.measured, rung.raw
    return rung.source_bits, rung.logistic, rung.measured


def _log_mse_fit(rung: Rung) -> _Fit:
    """The paper fits its logistic to the logarithm of the MSE."""
    ber = tuple(rung.details["mse"]["ber"])
    logs = np.log10(np.maximum(rung.details["mse"]["distortion"], 1e-12))
    # The fit is made for distortions, which are not negative.
    fit = fit_logistic(MeasuredCurve(ber, tuple(logs - logs.min())))
    fit = replace(fit, d_source=fit.d_source + logs.min())
    return rung.source_bits, fit, MeasuredCurve(ber, tuple(logs))
