"""What is plotted is what was computed, under the right name and on the right axis."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from pytest import approx
from skimage.color import rgb2lab

from muascc import Scenario, load_table, run_sweep
from muascc.evaluation.store.sweep_folder import ReportSettings
from muascc.reporting.curves.rows import CURVE, PANEL, tidy_rows
from muascc.reporting.figures.ladders import rate_charts
from muascc.reporting.figures.looks import looks_for
from muascc.reporting.figures.panels import Axis, Layer, draw_panels
from muascc.reporting.finding import finding
from muascc.reporting.names import value_name
from muascc.reporting.report import sweep_charts

SCHEMES = [
    "ascc",
    "hevc_adaptive",
    "hevc_best",
    "hevc_fixed",
    "djscc",
    "djscc_best",
    "djscc_adaptive",
]
AXES = {
    "weighted_distortion": ("expected_distortion", 1, "Weighted distortion"),
    "ms_ssim": ("ms_ssim", 1, "MS-SSIM"),
    "accuracy": ("accuracy", 100, "Classification accuracy (%)"),
}


@pytest.fixture(scope="module")
def sweep_of(made_up, tmp_path_factory):
    def run(grid, **report):
        scenario, folder = Scenario(table=made_up, solver="global"), tmp_path_factory.mktemp("s")
        return run_sweep(scenario, grid, folder, report=ReportSettings(**report))

    return run


def curves(axes):
    return {line.get_label(): line for line in axes.lines if not line.get_label().startswith("_")}


def test_each_panel_draws_each_scheme_under_its_name_in_one_colour(sweep_of):
    grid = {"scheme": SCHEMES, "blocklength": [256, 4096], "power_dbw": [8, -2, 3]}
    sweep, colours = sweep_of(grid, panels="blocklength"), {}
    rows = sorted(sweep.rows(), key=lambda row: row["power_dbw"])
    drawn = {name: set() for name in AXES}

    for chart in sweep_charts(sweep):
        column, factor, label = AXES[chart.name]
        assert chart.figure.axes[0].get_ylabel() == label
        for axes, length in zip(chart.figure.axes, (256, 4096), strict=True):
            assert (axes.get_title(), axes.get_xlabel()) == (f"L = {length}", "Total power (dBW)")
            for scheme, line in curves(axes).items():
                own = [r for r in rows if (r["label"], r["blocklength"]) == (scheme, length)]
                points = [[r["power_dbw"], factor * r[column]] for r in own]
                assert line.get_xydata() == approx(np.array(points))
                assert colours.setdefault(scheme, line.get_color()) == line.get_color()
                drawn[chart.name].add(scheme)

    assert all(len(schemes) == len(SCHEMES) for schemes in drawn.values())
    assert len(set(colours.values())) == len(SCHEMES)


def assert_all_apart(lines):
    for one, other in combinations(lines, 2):
        assert np.linalg.norm(lab(one.get_color()) - lab(other.get_color())) > 15
        assert one.get_marker() != other.get_marker()
        assert one._unscaled_dash_pattern != other._unscaled_dash_pattern


def lab(colour):
    return rgb2lab(np.array(to_rgb(colour)))


def matched_filter(problem):
    beams = problem.channels / np.linalg.norm(problem.channels, axis=0)
    return beams, np.full(problem.users, problem.power / problem.users)


@pytest.mark.parametrize(
    "grid",
    [
        {"link": ["ideal", "nr"], "channel_error": [0, 0.01]},
        {"solver": ["jrpb", "global", "fast", "rzf", "wmmse", matched_filter]},
        {"scheme": ["ascc", "ascc_measured", "djscc", "djscc_matched"]},
    ],
    ids=["reality", "solvers", "schemes"],
)
def test_no_two_curves_look_alike_in_colour_or_in_grey(sweep_of, grid):
    sweep = sweep_of(grid | {"power_w": [1, 2]}, x="power_w")

    (axes,) = next(sweep_charts(sweep)).figure.axes

    assert len(curves(axes)) == len(sweep.points) / 2
    assert_all_apart(curves(axes).values())


def test_a_dozen_curves_differ_in_every_part_and_more_in_some():
    axes = Figure().subplots()

    assert_all_apart([axes.plot([], [], **look)[0] for look in looks_for(12)])
    assert len({(look["color"], look["marker"]) for look in looks_for(100)}) == 100
    assert len({(look["marker"], look["linestyle"]) for look in looks_for(100)}) == 100


def test_a_swept_class_or_function_is_labelled_by_its_own_name():
    assert value_name("channel._target_", "my_lab.models.two_ray") == "channel two_ray"


def test_the_region_has_ms_ssim_across_and_accuracy_up(sweep_of):
    sweep = sweep_of({"data_weight": [0.02, 0.5, 0.98]}, figures=["region"])

    ((axes,),) = (chart.figure.axes for chart in sweep_charts(sweep))

    (line,) = curves(axes).values()
    points = [[row["ms_ssim"], 100 * row["accuracy"]] for row in sweep.rows()]
    assert line.get_xydata() == approx(np.array(points))
    assert (axes.get_xlabel(), axes.get_ylabel()) == (AXES["ms_ssim"][2], AXES["accuracy"][2])


def test_convergence_is_drawn_as_percent_above_the_optimum(sweep_of):
    grid = {"curves": ["logistic"], "solver": ["jrpb", "global"], "power_w": [1, 3]}
    sweep = sweep_of(grid, figures=["convergence"])
    jrpb, best = sweep.results[:2], sweep.results[2:]

    steps, gaps = (chart.figure.axes for chart in sweep_charts(sweep))

    above = [100 * (a.distortion / b.distortion - 1) for a, b in zip(jrpb, best, strict=True)]
    assert curves(gaps[0])[jrpb[0].label].get_xydata() == approx(np.c_[[1, 3], above])
    history = np.array([step.objective for step in jrpb[1].history])
    assert steps[1].lines[0].get_ydata() == approx(100 * (history / best[1].distortion - 1))


def test_the_finding_names_the_winner_and_its_lead(sweep_of):
    sweep = sweep_of({"scheme": ["hevc_fixed", "ascc"]})
    theirs, ours = (row["expected_distortion"] for row in sweep.rows())

    assert finding(sweep) == (
        "“MU-ASCC, global” has the least predicted weighted distortion. "
        f"It has {round(100 * (1 - ours / theirs), 1):g}% less than “ZF-WF-HEVC, Rc = (1.8, 1.3)”."
    )


def test_a_tables_rate_figure_draws_its_clean_rungs(made_up):
    table = load_table(made_up)

    data, semantic = (chart.figure.axes[0].lines[0] for chart in rate_charts(table, {}))

    for line, task in ((data, "data"), (semantic, "semantic")):
        points = [[rung.source_bits, rung.clean_distortion] for rung in table.ladders[task]]
        assert line.get_xydata() == approx(np.array(points))


def test_without_a_swept_number_each_scheme_is_a_dot_in_its_own_row(sweep_of):
    sweep = sweep_of({"scheme": ["hevc_fixed", "ascc"]})

    (axes,) = next(sweep_charts(sweep)).figure.axes

    rows = sweep.rows()
    dots = [line.get_xydata().tolist() for line in axes.lines]
    assert dots == [[[row["expected_distortion"], place]] for place, row in enumerate(rows)]
    assert [text.get_text() for text in axes.get_yticklabels()] == [row["label"] for row in rows]


def test_too_many_curves_to_tell_apart_are_one_cloud(sweep_of):
    grid = {"bandwidth_ratio": np.linspace(0.02, 0.05, 13).tolist(), "power_w": [1, 3]}
    sweep = sweep_of(grid, x="power_w")

    (cloud,) = next(sweep_charts(sweep)).figure.axes[0].lines

    points = {(row["power_w"], row["expected_distortion"]) for row in sweep.rows()}
    assert set(map(tuple, cloud.get_xydata())) == points
    assert cloud.get_linestyle() == "None"


def test_an_interval_that_reaches_one_does_not_squash_the_curves():
    points = [(1, 0.5, 0.4, 0.6), (2, 0.95, 0.85, 1.05)]
    rows = tidy_rows(
        {PANEL: "", CURVE: "a", "x": x, "y": y, "y_low": low, "y_high": high}
        for x, y, low, high in points
    )

    figure = draw_panels(rows, [Layer("x", "y")], Axis("x"), Axis("y", "near_one"))

    assert 0.95 < figure.axes[0].get_ylim()[1] < 0.97
