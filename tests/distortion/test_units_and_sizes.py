"""A table's units, its metric, and pictures of another size than it was measured on."""

import numpy as np
import pytest
from pytest import approx

from muascc import InputError, Scenario, load_table, read_sweep, run_point, run_sweep
from muascc.reporting import build_table_report, format_result
from muascc.reporting.figures.sweep import curve_charts

TWO = {"tasks": ["data", "data"], "solver": "global"}


def edited(source, tmp_path, *changes):
    text = source.read_text()
    for old, new in changes:
        text = text.replace(old, new)
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    return path


def test_error_rates_in_percent_give_the_plan_of_their_fractions(faults):
    result = run_point(Scenario(table=faults / "ber_percent.csv", power_w=0.5, **TWO))

    assert result.distortion == approx(0.266, abs=1e-4)
    assert "the table names no metric, so MS-SSIM is assumed" in result.notes


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        *((f"BER{unit}", 0.01) for unit in ("%", " [%]", " in %", "_percent", " (pct)")),
        ("BER (‰)", 1e-3),
        ("BER (ppm)", 1e-6),
        ("BER (×1e-3)", 1e-3),
        ("BER", 1),
    ],
)
def test_a_unit_in_a_heading_holds(faults, tmp_path, heading, factor):
    path = edited(faults / "ber_percent.csv", tmp_path, ("BER (%)", heading))

    (rung,) = load_table(path).ladders["data"]

    assert rung.measured.ber == approx(factor * np.array([0, 0.001, 0.01, 0.1, 1]))


def test_a_percent_sign_counts_once_and_not_where_it_starts_a_comment(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "% d_source,d_channel (%),task,source_bits,slope,midpoint\n"
        "0.1,70,data,4000,3,-4\n0.05,80%,data,8000,3,-4"
    )

    fits = [rung.logistic for rung in load_table(path).ladders["data"]]

    assert [(f.d_source, f.d_channel) for f in fits] == [(0.1, approx(0.7)), (0.05, approx(0.8))]


@pytest.mark.parametrize("name", ["LPIPS", "MSE", "1 - SSIM"])
def test_the_metric_column_names_what_is_printed_and_drawn(faults, tmp_path, name):
    path = edited(faults / "lpips_table.csv", tmp_path, ("LPIPS", name))

    run_sweep(Scenario(table=path, **TWO), {"power_w": [1, 3]}, tmp_path / "sweep")

    sweep = read_sweep(tmp_path / "sweep")
    printed = format_result(sweep.results[1])
    assert f"{name} 0.1511" in printed and "MS-SSIM" not in printed
    drawn = [chart.figure.axes[0].get_ylabel() for chart in curve_charts(sweep)]
    assert drawn == ["Weighted distortion", name]
    build_table_report(load_table(path), "mine", tmp_path / "report")
    assert load_table(tmp_path / "report/rungs.csv").metric == name


def test_two_metrics_in_one_ladder_are_refused(faults, tmp_path):
    path = edited(faults / "lpips_table.csv", tmp_path, ("LPIPS,8000", "MSE,8000"))

    with pytest.raises(InputError, match="row 8: metric is 'MSE', but row 2"):
        load_table(path)


def test_another_form_of_ms_ssim_is_named():
    result = run_point(Scenario(table="cifar10", solver="global", bandwidth_ratio=0.3))

    assert "MS-SSIM (3 scales, window 7), measured curves" in format_result(result)


@pytest.mark.parametrize("size", [[512, 768], 128])
@pytest.mark.parametrize("scheme", ["ascc", "hevc_adaptive", "djscc_adaptive"])
def test_pictures_of_another_size_have_the_same_quality_for_as_many_bits_a_pixel(scheme, size):
    usual, other = (
        run_point(Scenario(table="cub50_best", scheme=scheme, image_size=each, **TWO))
        for each in (None, size)
    )

    factor = np.prod(np.broadcast_to(size, 2)) / 256**2
    assert other.scores["ms_ssim"].mean == approx(usual.scores["ms_ssim"].mean, abs=5e-3)
    assert other.channel_uses == approx(factor * np.array(usual.channel_uses))
    assert (other.source_bits or []) == approx(factor * np.array(usual.source_bits or []), rel=0.2)
    assert "extrapolation" in other.notes[0] and not usual.notes


def test_features_keep_their_bits_at_any_size():
    result = run_point(Scenario(table="cub50_best", solver="global", image_size=1024))

    assert result.source_bits[1] <= 1280 < 100_000 < result.source_bits[0]
