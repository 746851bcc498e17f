"""A user's own presets, however they were saved."""

import pytest

from muascc import read_result, read_sweep

HEADER, KEYS = "# @package _global_\n", "power_w: 10  # für später\nblocklength: 1024\n"


@pytest.fixture
def run(evaluate, tmp_path):
    def with_preset(text, encoding="utf-8", *more):
        (tmp_path / "mine/experiment").mkdir(parents=True, exist_ok=True)
        (tmp_path / "mine/experiment/a.yaml").write_bytes(text.encode(encoding))
        error = evaluate("--config-dir", "mine", "experiment=a", "out_dir=plan", *more)
        return error or read_result(tmp_path / "plan")

    return with_preset


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((HEADER + KEYS, e) for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        (HEADER + "# мощность\n" + KEYS.replace("für später", ""), "cp1251"),
        ("---\n" + HEADER + KEYS, "utf-8"),
        (KEYS, "utf-8"),
        ((HEADER + KEYS).replace("\n", "\r\n"), "utf-8"),
        ("# my runs\n\n#@package _global_\n" + KEYS, "utf-8"),
    ],
)
def test_a_preset_is_obeyed(run, text, encoding):
    result = run(text, encoding, "solver=zf_wf")

    assert (result.power_w, result.blocklength) == (10, 1024)


def test_a_preset_chooses_options_and_sets_their_keys(run):
    defaults = "defaults:\n  - override /solver: global\n  - override /channel: rayleigh\n"
    result = run(HEADER + defaults + "channel:\n  draws: 3\n")

    assert (result.method, result.draws) == ("global", 3)


@pytest.mark.parametrize(
    ("text", "causes"),
    [
        ("power_W: 10\nblock_length: 1024\n", ["power_w", "blocklength"]),
        ("power_w: 10\n  blocklength: 1024\n", ["a.yaml, line 3"]),
        ("power_w: 10\n\tblocklength: 1024\n", ["a.yaml, line 3"]),
        ("power_w=10\n", ["a.yaml", "key: value"]),
        ("channel.draws: 3\n", ["a.yaml", "channel.draws", "indent"]),
        ("solver: global\n", ["a.yaml", "- override /solver: global"]),
    ],
)
def test_a_slip_gets_one_line(run, tmp_path, text, causes):
    error = run(HEADER + text)

    assert all(cause in error for cause in causes) and "\n" not in error
    assert not (tmp_path / "plan").exists()


def test_a_key_that_nothing_reads_is_named_and_the_command_runs(run, capsys):
    assert run(HEADER + KEYS, "utf-8", "+note=3", "solver=zf_wf").power_w == 10
    assert "warning: nothing reads the key note" in capsys.readouterr().out


def test_a_launchers_jobs_read_the_preset_too(evaluate, tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/a.yaml").write_text(HEADER + KEYS, "utf-8-sig")
    sweep = ["solver=global,fast", "++solver.gap=1e-3", "report.figures=[]", "out_dir=s"]
    launcher = ["launcher=local", "hydra.launcher.n_jobs=2"]

    assert evaluate("-cd", "mine", "experiment=a", *sweep, *launcher) is None

    assert [result.power_w for result in read_sweep(tmp_path / "s").results] == [10, 10]
