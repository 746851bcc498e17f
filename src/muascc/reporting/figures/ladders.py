"""A table's own figures: distortion against BER with the fits, and against the source rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from muascc.distortion.curves import Logistic, MeasuredCurve, fit_logistic
from muascc.distortion.table import DistortionTable, Rung
from muascc.reporting.figures.looks import Look, looks_for
from muascc.reporting.figures.scales import log_if_wide
from muascc.reporting.figures.style import Chart, add_legend, label_panels, new_panels
from muascc.tasks.metrics import column_of

_RUNGS_SHOWN = 5
_Curves = tuple[float, Logistic | MeasuredCurve, MeasuredCurve | None]


def ber_charts(table: DistortionTable) -> Iterator[Chart]:
    """Each task's distortion, and the log MSE where that was measured beside one."""
    for task, ladder in table.ladders.items():
        rungs = _spread([rung for rung in ladder if rung.raw] or ladder)
        curves = [
            (rung.source_bits, rung.measured, rung.raw)
            if rung.raw and rung.measured
            else (rung.source_bits, rung.logistic, rung.measured)
            for rung in rungs
        ]
        yield _ber_chart(f"ber_{column_of(task)}", table.metric_of(task).distortion_name, curves)
        with_mse = [rung for rung in rungs if "mse" in rung.details]
        if with_mse and "mse" not in table.ladders:
            label = "log10 MSE (pixels from 0 to 1)"
            yield _ber_chart("ber_mse", label, [_log_mse(rung) for rung in with_mse])


def rate_charts(
    table: DistortionTable, baselines: Mapping[str, DistortionTable]
) -> Iterator[Chart]:
    """Each task's distortion on a clean link, beside that of the stored `baselines`."""
    for task, rungs in table.ladders.items():
        metric = table.metric_of(task)
        label, codec = metric.distortion_name, rungs[0].codec
        own_name = "Features" if codec and codec.kind == "features" else table.label or "This table"
        lines = {own_name: [(rung.source_bits, rung.clean_distortion) for rung in rungs]}
        lines["The same, before fine-tuning"] = [
            (rung.source_bits, rung.details["untuned_error"])
            for rung in rungs
            if "untuned_error" in rung.details
        ]
        ladders: dict[str, Sequence[Rung]] = {own_name: rungs}
        # Features are far shorter than any picture, and are still drawn beside them.
        longest = max(rung.source_bits for ladder in table.ladders.values() for rung in ladder)
        for name, baseline in baselines.items():
            ladders[name] = baseline.ladders.get(task, ())
            lines[name] = [
                (rung.source_bits, rung.clean_distortion)
                for rung in _rate_distortion_rungs(baseline.ladders.get(task, ()))
                if rungs[0].source_bits / 2 <= rung.source_bits <= longest * 2
                and baseline.metric_of(task) == metric
            ]
        if "unquantised_error" in rungs[-1].details:
            label_bits = math.ceil(math.log2(len(table.provenance["classes"])))
            lines["The limit: sending the label"] = [
                (label_bits, rungs[-1].details["unquantised_error"])
            ]
        figure, (axes,) = new_panels([""])
        for (name, points), look in zip(lines.items(), looks_for(list(lines)), strict=True):
            own = [r for r in ladders.get(name, ()) if r.raw and r.raw.standard_error]
            own = [r for r in own if r.details["images"] == max(e.details["images"] for e in own)]
            if own:
                _draw_fitted(axes, name, look, points, own)
            elif points:
                axes.plot(*np.transpose(points), label=name, **look.style())
        bits, distortions = np.transpose([p for points in lines.values() for p in points]).tolist()
        log_if_wide(axes, "x", bits)
        log_if_wide(axes, "y", distortions)
        label_panels([axes], "Source rate Rs (bits per image)", label)
        add_legend(figure)
        caption = f"{label} against the source rate, on a clean link."
        if any(rung.raw for rung in rungs):
            caption += " Markers are measured, with one standard error, and lines are the fit."
        yield Chart(f"rate_{column_of(task)}", caption, figure)


def _draw_fitted(
    axes: Axes, name: str, look: Look, fit: Sequence[tuple[float, float]], measured: Sequence[Any]
) -> None:
    if fit:
        axes.plot(*np.transpose(fit), **look.style(marker="none"))
        shown = [rung for rung in measured if fit[0][0] <= rung.source_bits <= fit[-1][0]]
        raw = [(r.source_bits, r.raw.distortion[0], r.raw.standard_error[0]) for r in shown]
        axes.errorbar(*np.reshape(raw, (-1, 3)).T, elinewidth=0.8, **look.style(linestyle="none"))
        axes.plot([], [], label=name, **look.style())


def _ber_chart(name: str, label: str, curves: Sequence[_Curves]) -> Chart:
    figure, (axes,) = new_panels([""])
    points: list[Any] = [
        np.log10([b for b in m.ber if b > 0]) for _, _, m in curves if m is not None
    ]
    fits = [fit for _, fit, _ in curves if isinstance(fit, Logistic)]
    ends = np.concatenate(points or [[fit.midpoint - 4 for fit in fits], [np.log10(0.5)]])
    grid = np.linspace(ends.min(), ends.max(), 200)
    for (bits, fit, measured), look in zip(curves, looks_for([""] * len(curves)), strict=True):
        style = look.style()
        axes.plot(grid, fit(grid), **look.style(marker="none"))
        if measured is None:
            style["marker"] = "none"
        else:
            ber, distortion = np.array(measured.ber), np.array(measured.distortion)
            axes.plot(np.log10(ber[ber > 0]), distortion[ber > 0], **look.style(linestyle="none"))
        axes.plot([], [], label=f"Rs = {bits:,.0f} bits", **style)
    label_panels([axes], "log10 of the bit error rate", label)
    add_legend(figure)
    marks = "Markers are measured, and lines" if points else "Lines"
    lines = "the logistic fits" if fits else "the fit of the whole ladder"
    return Chart(name, f"{label} against BER. {marks} are {lines}.", figure)


def _log_mse(rung: Rung) -> _Curves:
    """The paper fits its logistic to the logarithm of the MSE."""
    ber, mse = tuple(rung.details["mse"]["ber"]), rung.details["mse"]["distortion"]
    logs = np.log10(np.maximum(mse, 1e-12))
    # The fit is made for distortions, which are not negative.
    fit = fit_logistic(MeasuredCurve(ber, tuple(logs - logs.min())))
    fit = replace(fit, d_source=fit.d_source + logs.min())
    return rung.source_bits, fit, MeasuredCurve(ber, tuple(logs))


def _rate_distortion_rungs(rungs: Sequence[Rung]) -> Sequence[Rung]:
    """HEVC's rungs of one quality give mean lengths, as ours do; its bit budgets do not."""
    return [rung for rung in rungs if rung.codec and not rung.codec.budget] or rungs


def _spread(rungs: Sequence[Rung]) -> list[Rung]:
    picks = np.linspace(0, len(rungs) - 1, min(len(rungs), _RUNGS_SHOWN)).round().astype(int)
    return [rungs[pick] for pick in picks]
