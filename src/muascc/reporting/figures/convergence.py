"""JRPB's objective step by step, and each solver's distance from the proven optimum."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from muascc.arrays import FloatArray
from muascc.evaluation.store.sweep_folder import GridPoint, Sweep
from muascc.reporting.arrangement import arrange
from muascc.reporting.curves.sources import choose_x
from muascc.reporting.figures.looks import looks_for
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.figures.scales import plain_number
from muascc.reporting.figures.style import Chart, add_legend, label_panels, new_panels
from muascc.reporting.figures.sweep import curve_looks
from muascc.reporting.names import key_name, value_name

_MOST_PANELS = 4
_ABOVE_OPTIMUM = "Distortion above the optimum (%)"
_PHASES = {
    "start": "Start",
    "rate": "Rate step",
    "power": "Power and beam step",
    "rounding": "Rounding to rungs",
    "final power": "Last power step",
}
_HISTORY_CAPTION = (
    "JRPB's objective after each step. Until the rounding, rates lie between the rungs, so the "
    "objective can be below the optimum over the rungs themselves."
)
_GAP_CAPTION = (
    "How far each plan's objective lies above that of the global solver on the same problem."
)


def convergence_charts(sweep: Sweep) -> Iterator[Chart]:
    """Histories where JRPB ran on one channel, and gaps where `global` solved the same problem."""
    yield from _histories(sweep)
    yield from _gaps(sweep)


def _histories(sweep: Sweep) -> Iterator[Chart]:
    traced = [(p, p.result.history) for p in sweep.points if p.result and p.result.history]
    if not traced:
        return
    picks = np.linspace(0, len(traced) - 1, min(len(traced), _MOST_PANELS)).round().astype(int)
    shown = [traced[pick] for pick in picks]
    keys = [key for key in sweep.swept if len({p.overrides.get(key) for p, _ in shown}) > 1]
    titles = [", ".join(value_name(k, p.overrides.get(k)) for k in keys) for p, _ in shown]
    optima = [_logistic_optimum(sweep, point) for point, _ in shown]
    figure, all_axes = new_panels(titles, share=False)
    for axes, (_, history), optimum in zip(all_axes, shown, optima, strict=True):
        objective = np.array([step.objective for step in history])
        if all(optima):
            objective = 100 * (objective / optimum - 1)
            axes.set_yscale("symlog", linthresh=1)
            axes.yaxis.set_major_formatter(plain_number)
            axes.axhline(0, color="0.3", ls="--", lw=1, label="The optimum")
        _draw_history(axes, objective, [step.phase for step in history])
    label_panels(all_axes, "Step", _ABOVE_OPTIMUM if all(optima) else "Weighted distortion")
    add_legend(figure)
    yield Chart("convergence", _HISTORY_CAPTION, figure)


def _logistic_optimum(sweep: Sweep, point: GridPoint) -> float:
    """The optimum on the logistic curves, which JRPB's steps are on, or 0 if it is not known."""
    if point.result is None or point.result.curves != "logistic":
        return 0
    return sweep.optimum_for(point) or 0


def _draw_history(axes: Axes, objective: FloatArray, phases: list[str]) -> None:
    axes.plot(objective, color="0.55", lw=1)
    for (phase, label), look in zip(_PHASES.items(), looks_for(list(_PHASES)), strict=True):
        steps = [number for number, name in enumerate(phases) if name == phase]
        axes.plot(steps, objective[steps], label=label, **look.style(linestyle="none"))
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))


def _gaps(sweep: Sweep) -> Iterator[Chart]:
    x = choose_x(sweep)
    if x is None or all(sweep.percent_above_optimum(point) is None for point in sweep.points):
        return
    rows = arrange(sweep, [x])
    layers = [Layer(x, "percent_above_optimum")]
    x_axis = Axis.of_setting(x, key_name(x))
    figure = draw_panels(rows, layers, x_axis, Axis(_ABOVE_OPTIMUM), curve_looks(rows))
    yield Chart("optimality_gap", _GAP_CAPTION, figure)
