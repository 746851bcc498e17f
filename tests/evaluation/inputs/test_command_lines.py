"""Command lines as people type them, and tables in the wrong unit."""

import shlex
from importlib.metadata import version

import numpy as np
import pytest

from muascc import read_result, read_sweep


@pytest.mark.parametrize(
    "name",
    ["José/h.npy", "My Data (1)/h.npy", "snr=15.npy", "a,b/[1].npy", "信道 #2.npy", "it's.npy"],
)
def test_an_odd_path_is_read_once_it_is_quoted_as_the_error_shows(evaluate, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    np.save(tmp_path / name, 1j * np.eye(3, 2))

    keys = ["solver=zf_wf", "channel=file", "out_dir='Plän (2)'"]

    error = evaluate(*keys, f"channel.path={name}")
    (mended,) = shlex.split(error.partition("quote a value that is text: ")[2])

    assert "\n" not in error
    assert evaluate(*keys, mended) is None
    assert read_result(tmp_path / "Plän (2)").antennas == 3


def test_a_path_may_start_with_a_tilde(evaluate, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))

    assert evaluate("solver=zf_wf", "out_dir=~/plan") is None
    assert (tmp_path / "home/plan/result.json").is_file()


def test_swept_ratios_may_be_fractions(evaluate, tmp_path):
    assert evaluate("-m", "solver=zf_wf", "bandwidth_ratio=1/16,1/8", "out_dir=s") is None
    assert read_sweep(tmp_path / "s").swept["bandwidth_ratio"] == [0.0625, 0.125]


def test_flags_stand_anywhere(evaluate, tmp_path):
    assert evaluate("solver=fast", "-m", "power_w=1,3", "out_dir=s") is None
    assert [row["power_w"] for row in read_sweep(tmp_path / "s").rows()] == [1, 3]


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("solver.gap=1e-3", "solver=global"),
        ("channel.draws=10", "channel=rayleigh"),
        ("simulation.repeats=3", "simulation=packets"),
        ("-m power_w=range(1,100000) blocklength=range(1,1000)", "the limit is 100,000"),
        ("experiment=quick", "muascc-train"),
    ],
)
def test_a_slip_gets_one_line_with_the_mend(evaluate, typed, cause):
    error = evaluate(*typed.split())

    assert cause in error and "\n" not in error


def test_a_solver_that_the_scheme_ignores_is_named(evaluate, capsys):
    assert evaluate("scheme=hevc_fixed", "solver=global") is None
    assert "scheme=hevc_fixed ignores solver" in capsys.readouterr().out


def test_a_preset_says_first_which_baselines_the_table_lacks(evaluate, tmp_path, capsys):
    typed = "experiment=power table=cifar10 power_dbw=8 bandwidth_ratio=0.3 out_dir=s"

    assert evaluate(*typed.split()) is None

    printed = capsys.readouterr().out
    assert printed.index("scheme=djscc is left out") < printed.index("channels:")
    assert read_sweep(tmp_path / "s").swept["scheme"] == ["ascc", "ascc_measured"]


def test_the_version_is_ours(evaluate, capsys):
    assert evaluate("--version") is None
    assert capsys.readouterr().out.strip() == f"muascc {version('muascc')}"


def test_one_tag_is_one_tag(evaluate, tmp_path):
    typed = "-m solver=zf_wf logger.tags=baseline logger.mode=offline out_dir=s"

    assert evaluate(*typed.split(), logger="wandb") is None
    assert read_sweep(tmp_path / "s").logger.tags == ["baseline"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("data,0.06,0.12,0.73,3,-3.6", "bits per pixel"),
        ("semantic,6000,40,59,3.3,-3.8", "an error rate is at most 1"),
    ],
)
def test_a_table_in_the_wrong_unit_is_refused(evaluate, tmp_path, row, cause):
    (tmp_path / "t.csv").write_text(f"task,source_bits,d_source,d_channel,slope,midpoint\n{row}\n")

    assert cause in evaluate("table=t.csv")


def test_an_own_function_gets_arguments_that_our_channels_have_too(evaluate, tmp_path, monkeypatch):
    (tmp_path / "namesake.py").write_text(
        "import numpy as np\n"
        "def flat(users, draws=1, correlation=0):\n"
        "    return np.tile([[1, correlation], [correlation, 1]], (draws, 1, 1))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    keys = ["-m", "solver=zf_wf", "report.figures=[]", "out_dir=s"]

    told = evaluate(
        *keys,
        "channel=own",
        "channel._target_=namesake.flat",
        "+channel.draws=3",
        "+channel.correlation=0,0.9",
    )

    apart, alike = read_sweep(tmp_path / "s").results
    assert told is None and apart.settings["channel"]["draws"] == 3
    assert apart.distortion < alike.distortion
