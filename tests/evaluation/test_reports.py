import json
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from pytest import approx

from muascc import load_table
from muascc.cli.report import main
from muascc.evaluation.store.sweep_folder import read_sweep
from muascc.reporting.figures.ladders import ber_charts
from muascc.reporting.report import sweep_charts

HOSTILE = "<script>alert(1)<script> $x^^{$"
FORMULA = "=1+1.json"


@pytest.fixture(scope="module")
def sweep(command, made_up, tmp_path_factory):
    """A sweep logged offline, with one failed power, a hostile table name and a simulated point."""
    home = tmp_path_factory.mktemp("reports")
    shutil.copy(made_up / "table.json", home / FORMULA)
    shutil.copy(made_up / "hevc.json", home / "<script>$^^$.json")
    (home / "made_up_link.py").write_text(f"""
from PIL import Image

def simulate(outcome, out_dir):
    (out_dir / "pictures").mkdir(parents=True)
    Image.new("RGB", (8, 8)).save(out_dir / "pictures/a.png")
    estimate = {{"mean": 0.8765, "low": 0.87, "high": 0.88}}
    pictures = [{{"file": "pictures/a.png", "caption": {HOSTILE!r}}}]
    return {{"users": [{{"ms_ssim": estimate}}], "pictures": pictures}}
""")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(home)
        error = command(
            home,
            "-m",
            f"table='{FORMULA}','<script>$^^$.json'",
            "power_w=-1,1,3",
            "+simulation._target_=made_up_link.simulate",
            "report.figures=[curves]",
            f"report.title='{HOSTILE}'",
            "out_dir=sweep",
            "logger.pictures=true",
            logger="wandb",
        )
    assert "2 of 6 points failed" in error
    return read_sweep(home / "sweep")


def report(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["muascc-report", *map(str, arguments)])
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)
    main()


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_names_stay_text(sweep):
    page = Page(sweep.folder)
    sources = [attrs.get("src") or attrs.get("href") for _, attrs in page.tags]

    assert "script" not in [tag for tag, _ in page.tags]
    assert page.text.count(HOSTILE) >= 2 + 4
    assert all(source is None or source.startswith(("data:image/png", "#")) for source in sources)
    assert [tag for tag, _ in page.tags].count("img") == 3 + 4
    assert "0.8765 [0.87, 0.88]" in page.text


def test_a_formula_stays_text_in_the_csv_and_a_negative_number_a_number(sweep, read_csv):
    first = read_csv(sweep.folder / "results.csv")[0]

    assert first["table"] == f"'{FORMULA}"
    assert first["power_w"] == "-1"


def test_a_figure_draws_the_numbers_of_the_csv(sweep, read_csv):
    rows = read_csv(sweep.folder / "results.csv")[:3]
    chart = next(chart for chart in sweep_charts(sweep) if chart.name == "accuracy")
    axes = chart.figure.axes[0]
    expected = [100 * float(row["accuracy"] or "nan") for row in rows]

    assert list(axes.lines[0].get_xdata()) == [-1, 1, 3]
    assert list(axes.lines[0].get_ydata()) == approx(expected, nan_ok=True)
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Total power (W)",
        "Classification accuracy (%)",
    )
    assert len({(line.get_marker(), line.get_linestyle()) for line in axes.lines}) == 2


def test_the_report_is_rebuilt_from_a_moved_folder(sweep, tmp_path, monkeypatch, read_csv):
    moved = tmp_path / "moved"
    ignored = shutil.ignore_patterns("wandb", "figures", "results.csv", "report.html")
    shutil.copytree(sweep.folder, moved, ignore=ignored)

    report(monkeypatch, "rebuild", moved)

    for name in ("results.csv", "report.html", "figures/ms_ssim.pdf"):
        assert (moved / name).read_bytes() == (sweep.folder / name).read_bytes()


def test_damaged_missing_and_newer_results_are_named(sweep, tmp_path):
    shutil.copytree(sweep.folder, tmp_path / "s", ignore=shutil.ignore_patterns("wandb"))
    files = [point.folder / "result.json" for point in read_sweep(tmp_path / "s").points]
    files[1].write_text("{")
    files[2].unlink()
    files[4].write_text('{"format_version": 99}')

    errors = [point.error for point in read_sweep(tmp_path / "s").points]

    assert "damaged" in errors[1] and "did not finish" in errors[2] and "upgrade" in errors[4]
    assert errors[5] is None


def test_wandb_recorded_a_run_for_each_point_and_a_summary(sweep, recorded_runs):
    runs = list(recorded_runs(sweep.folder))
    (summary,) = (run for run in runs if run["job"] == "summary")

    assert len(runs) == 7
    assert {run["group"] for run in runs} == {sweep.folder.name}
    for point in sweep.points:
        wanted = {key: point.settings[key] for key in ("table", "power_w")}
        (run,) = (run for run in runs if wanted.items() <= run["config"].items())
        assert run["config"]["solver.method"] == "jrpb"
        assert not any(isinstance(v, dict) for k, v in run["config"].items() if k != "_wandb")
        assert run["exit_code"] == (point.result is None)
        if point.result:
            assert run["logged"]["distortion"] == point.result["distortion"]
            assert len(run["history"]) == len(point.result["history"]) + 1
    table = next(summary["folder"].glob("files/media/table/results*.json"))
    assert len(json.loads(table.read_text())["data"]) == 6
    assert len(list(summary["folder"].glob("files/media/images/figures/*.png"))) == 3
    assert summary["artifacts"].count("distortion-table") == 2


def test_one_point_logs_offline_and_says_how_to_sync(evaluate, tmp_path, capsys, recorded_runs):
    assert evaluate("solver=zf_wf", "out_dir=plan", logger="wandb") is None

    (run,) = recorded_runs(tmp_path / "plan")
    result = json.loads((tmp_path / "plan/result.json").read_text())
    assert run["logged"]["ms_ssim"] == result["scores"]["ms_ssim"]["mean"]
    assert "distortion-table" in run["artifacts"]
    assert "wandb sync plan/wandb/offline-run-*" in capsys.readouterr().out


def filterable(run):
    return {"group": run["group"], "jobType": run["job"], **run["config"]}


def test_the_wandb_report_serialises_offline_and_plots_only_logged_keys(
    sweep, monkeypatch, recorded_runs
):
    report(monkeypatch, "publish", sweep.folder, "--dry-run")

    blocks = json.loads((sweep.folder / "wandb-report.json").read_text())["spec"]["blocks"]
    runs, plotted = list(recorded_runs(sweep.folder)), set()
    for grid in (block["metadata"] for block in blocks if block["type"] == "panel-grid"):
        (chosen,) = grid["runSets"]
        filters = {f["key"]["name"]: f["value"] for f in chosen["filters"]["filters"]}
        members = [r for r in runs if filters.items() <= filterable(r).items()]
        known = {key for run in members for key in run["logged"]}
        known |= {f"summary:{key}" for key in known}
        known |= {f"config:{key}.value" for run in members for key in run["config"]}
        for panel in grid["panelBankSectionConfig"]["panels"]:
            config = panel["config"]
            keys = {config.get("xAxis"), config.get("yAxis")} - {None}
            keys |= {*config.get("metrics", ()), *config.get("mediaKeys", ())}
            if "panel2Config" in config:
                keys.add(config["panel2Config"]["exp"]["fromOp"]["inputs"]["key"]["val"])
            assert keys and keys <= known
            plotted |= keys
            if "expected_distortion" in keys:
                assert panel["viewType"] == "Run History Line Plot" and config["aggregate"]
                curves = {
                    run["config"][config["groupBy"].removesuffix(".value")] for run in members
                }
                assert curves == {f"table {name}" for name in sweep.swept["table"]}
    assert {"results", "received", "expected_distortion", "convergence/objective"} <= plotted
    assert "figures/accuracy" not in plotted


def test_publishing_without_a_login_says_so(sweep, monkeypatch, tmp_path):
    monkeypatch.setenv("NETRC", str(tmp_path / "absent"))
    for name in ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE"):
        monkeypatch.delenv(name, raising=False)

    with pytest.raises(SystemExit, match="wandb login"):
        report(monkeypatch, "publish", sweep.folder)


def test_a_tables_figures_and_its_rungs(made_up, tmp_path, monkeypatch):
    report(monkeypatch, "table", made_up, "--out-dir", tmp_path)

    names = {path.stem for path in tmp_path.glob("figures/*.pdf")}
    assert names == {"ber_data", "ber_mse", "ber_semantic", "rate_data", "rate_semantic"}
    assert min(Image.open(tmp_path / "figures/ber_mse.png").size) > 600
    ladders = (load_table(path).ladders["data"] for path in (made_up, tmp_path / "rungs.csv"))
    assert all(ours.logistic == read.logistic for ours, read in zip(*ladders, strict=True))


def test_ber_figures_draw_the_points_and_a_fit_near_them(made_up):
    for chart in ber_charts(load_table(made_up)):
        lines = chart.figure.axes[0].lines
        fit, points = (line for line in lines if line.get_label() == lines[0].get_label())
        x, y = points.get_data()

        assert np.interp(x, *fit.get_data()) == approx(y, abs=0.12 * np.ptp(y))


def test_a_table_of_fitted_parameters_draws_its_fits_alone():
    table = load_table(Path(__file__).parents[1] / "cases" / "made_up_table.csv")

    assert [chart.name for chart in ber_charts(table)] == ["ber_data", "ber_semantic"]
