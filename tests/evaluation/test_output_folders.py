"""An output folder has one owner, and nothing in it is lost."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

from muascc import InputError, Scenario, load_table, read_result, read_sweep, run_point, run_sweep
from muascc.cli import codec
from muascc.data.outputs import without_outputs
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models import PillowCodec
from muascc.reporting import build_report, build_table_report

SWEEP = ["-m", "power_w=1,3", "solver=fast", "out_dir=out"]
LINK = LinkSettings(snr_db=[10], bandwidth_ratio=0.5)


def contents(folder):
    return {p.read_bytes() for p in Path(folder).rglob("[!.]*") if p.is_file()}


def save(path, name="chelsea"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(getattr(data, name)()).resize((64, 48)).save(path)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("photos/cat.png")


@pytest.mark.parametrize("name", ["results.csv", "multirun.yaml", "figures/accuracy.pdf"])
def test_a_sweep_keeps_a_users_file_even_one_put_there_after_it_ran(evaluate, capsys, name):
    for text in ("mine", "mine, again"):
        (path := Path("out", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)

        assert evaluate(*SWEEP, "report.figures=[]") is None

        assert text.encode() in contents("out/earlier")
        assert "is kept in out/earlier" in capsys.readouterr().out


def test_the_same_sweep_again_replaces_its_own_files_and_leaves_others_in_place(evaluate):
    save("out/figures/sketch.png")

    assert evaluate(*SWEEP, "report.figures=[]") is evaluate(*SWEEP, "report.figures=[]") is None

    assert not Path("out/earlier").exists() and Path("out/figures/sketch.png").is_file()


def test_whatever_writes_into_a_folder_next_loses_nothing_of_the_last():
    grid = {"power_w": [1, 3]}
    for write in (
        lambda: send_pictures(["photos"], ["jpeg"], LINK, "out"),
        lambda: send_pictures(["photos"], ["webp"], LINK, "out"),
        lambda: run_sweep(Scenario(solver="fast"), grid, "out"),
        lambda: build_report(run_sweep(Scenario(solver="rzf"), grid, "out")),
        lambda: build_table_report(load_table("cifar10"), "cifar10", Path("out")),
        lambda: Path("out/draws.csv").write_text("mine"),
        lambda: run_point(Scenario(solver="fast"), "out"),
        lambda: send_pictures(["photos"], ["jpeg"], LINK, "out"),
    ):
        before = contents("out")
        write()
        assert before <= contents("out")

    assert [path.name for path in Path("out/pictures").iterdir()] == ["jpeg_10dB"]


RUNS = {
    "point": (lambda: run_point(Scenario(solver="fast"), "out"), {"result.json"}),
    "sweep": (
        lambda: build_report(run_sweep(Scenario(solver="fast"), {"power_w": [1]}, "out")),
        {"sweep.json", "results.csv", "report.html"},
    ),
    "send": (
        lambda: send_pictures(["photos"], ["jpeg"], LINK, "out"),
        {"send.json", "results.csv", "pictures.csv"},
    ),
}


@pytest.mark.parametrize(("first", "second"), list(permutations(RUNS, 2)))
def test_a_run_leaves_no_other_run_to_be_read_in_its_place(first, second):
    run_first, first_names = RUNS[first]
    run_second, second_names = RUNS[second]
    run_first()

    run_second()

    assert {path.name for path in Path("out").glob("[!.]*.*")} == second_names
    assert first_names <= {path.name for path in Path("out").glob("earlier/*/*")}
    if second == "point":
        assert not list(Path("out").glob("figures/*"))


def test_a_point_leaves_a_report_that_is_no_runs_in_place():
    Path("out").mkdir()
    Path("out/report.html").write_text("a table's")

    run_point(Scenario(solver="fast"), "out")

    assert Path("out/report.html").read_text() == "a table's"


def test_a_point_whose_out_dir_is_its_sweeps_folder_leaves_the_sweep_whole(evaluate):
    folders = ["hydra.sweep.dir=at/1", "out_dir=at/${power_w}"]

    assert evaluate(*SWEEP[:-1], *folders, "report.figures=[]") is None

    assert len(read_sweep("at/1").results) == 2


class Held:
    """JPEG, which calls `during` before the second picture."""

    def __init__(self, during):
        self.during, self.seen, self.jpeg = during, set(), PillowCodec("jpeg", 30)

    def compress(self, picture):
        self.seen.add(picture.tobytes())
        if len(self.seen) == 2:
            self.during()
        return self.jpeg.compress(picture)

    def decompress(self, data):
        return self.jpeg.decompress(data)


def test_a_killed_run_leaves_no_old_results_beside_new_pictures(monkeypatch):
    save("photos/coffee.png", "coffee")
    send_pictures(["photos"], ["webp"], LINK, "out")
    before = contents("out")

    with pytest.raises(SystemExit):
        send_pictures(["photos"], [Held(sys.exit)], LINK, "out")
    assert before == contents("out") - contents("out/unfinished")

    monkeypatch.setattr("muascc.evaluation.send_sweep.experiment.verdict", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        send_pictures(["photos"], ["jpeg"], LINK, "out")
    assert before == contents("out/earlier") and not Path("out/results.csv").exists()


@pytest.mark.parametrize("second", ["send", "sweep"])
def test_a_second_command_waits_for_the_first(caplog, second):
    save("photos/coffee.png", "coffee")
    calls = {
        "send": lambda: send_pictures(["photos"], ["webp"], LINK, "out"),
        "sweep": lambda: run_sweep(Scenario(solver="fast"), {"power_w": [1]}, "out"),
    }
    other = threading.Thread(target=calls[second])

    def start_the_other():
        other.start()
        wait_for(lambda: "waiting for another command" in caplog.text)

    send_pictures(["photos"], [Held(start_the_other)], LINK, "out")
    other.join()

    (kept,) = Path("out/earlier").iterdir()
    assert "Held" in (kept / "results.csv").read_text() and len(contents(kept / "pictures")) == 2
    assert "Held" not in Path("out/results.csv").read_text()


def test_a_folder_that_cannot_be_written_is_refused_before_any_work():
    def solver(problem):
        pytest.fail("it was solved")

    with pytest.raises(InputError, match="cannot write"):
        run_point(Scenario(solver=solver), "photos/cat.png/out")


@pytest.mark.parametrize(
    ("given", "out_dir"), [("pictures", "."), ("proj", "proj"), ("proj", "proj/runs/send")]
)
def test_sending_again_reads_the_same_pictures(given, out_dir):
    save(f"{given}/cat.png")
    save(f"{given}/figures/coffee.png", "coffee")

    first, *later = (send_pictures([given], ["jpeg"], LINK, out_dir) for _ in range(3))

    assert first[0].pictures == 2 and later == [first, first]
    assert send_pictures([given], ["jpeg"], LINK, "elsewhere") == first


def test_an_input_that_would_be_written_over_is_refused():
    save("proj/figures/ms_ssim.png")
    send_pictures(["photos"], ["jpeg"], LINK, "out")

    with pytest.raises(InputError, match="has the name of an output"):
        send_pictures(["proj"], ["jpeg"], LINK, "proj")
    with pytest.raises(InputError, match="holds only what muascc wrote"):
        send_pictures(["out/pictures"], ["jpeg"], LINK, "out")


@pytest.mark.parametrize("given", ["out", "out/pictures", "."])
def test_simulating_again_reads_the_same_pictures(evaluate, trained_best, given):
    Path("photos/cat.png").unlink()
    save(f"{given}/coffee.png", "coffee")
    keys = [f"table={trained_best}", "bandwidth_ratio=0.2", "solver=fast", "simulation=bits"]

    for power in (3, 4):
        told = evaluate(
            *keys, f"simulation.pictures_from={given}", f"power_w={power}", "out_dir=out"
        )
        assert told is None and read_result("out").simulation.images == 1


@pytest.fixture
def command_line(monkeypatch):
    monkeypatch.setattr("logging.root.handlers", [])

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["muascc-codec", *map(str, arguments)])
        codec.main()

    return run


def test_a_stream_never_replaces_a_picture_and_a_picture_keeps_the_one_before(command_line, capsys):
    save("b.png", "coffee")
    before = Path("b.png").read_bytes()

    with pytest.raises(SystemExit, match="is no stream"):
        command_line("compress", "photos/cat.png", "b.png")
    assert Path("b.png").read_bytes() == before
    command_line("compress", "photos/cat.png", "a.mua", "--bpp", "1")
    command_line("decompress", "a.mua", "b.png")

    assert contents("earlier") == {before} and "is kept in earlier" in capsys.readouterr().out
    found = sorted(Path().rglob("*.png"))
    assert without_outputs(found, Path(), None) == [f for f in found if f.parts[0] != "earlier"]
    cat, back = (np.array(Image.open(name), float) for name in ("photos/cat.png", "b.png"))
    assert np.abs(cat - back).mean() < 10


def test_a_picture_too_wide_for_its_format_is_one_line(command_line, faults):
    with pytest.raises(SystemExit, match="WEBP cannot hold this picture"):
        command_line("decompress", faults / "wide.mua", "w.webp")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and its /proc")
def test_a_picture_too_large_for_the_memory_is_one_line(faults):
    program = """
import resource, muascc.cli.codec
muascc.load_codec()
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
muascc.cli.codec.main()
"""
    arguments = ["decompress", faults / "huge.mua", "h.png"]

    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True
    )

    assert done.stderr.count("\n") == 1 and "6144 × 4096 needs about 3.8 GB" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's /proc")
@pytest.mark.parametrize("kill", [signal.SIGTERM, signal.SIGKILL])
def test_local_workers_end_with_their_command(kill):
    Path("slow.py").write_text(
        "import os, time\ndef solve(_): open(f'{os.getpid()}.pid', 'w'), time.sleep(600)"
    )
    program = "from muascc.cli.evaluate import main; main()"
    keys = [*SWEEP[:2], "solver.method=slow.solve", "launcher=local", "hydra.launcher.n_jobs=3"]

    def running():
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                state, _, group = stat.read_text().rpartition(")")[2].split()[:3]
                found += [stat] * (state != "Z" and int(group) == sweep.pid)
        return found

    with subprocess.Popen(
        [sys.executable, "-c", program, *keys, "logger=none"], process_group=0
    ) as sweep:
        try:
            wait_for(lambda: len(list(Path().glob("*.pid"))) == 2)
            sweep.send_signal(kill)
            wait_for(lambda: not running())
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(sweep.pid, signal.SIGKILL)


def test_a_sweep_that_is_refused_leaves_the_last_one_in_place(evaluate):
    evaluate(*SWEEP, "report.figures=[]")

    assert "both power_dbw and power_w" in evaluate(*SWEEP, "power_dbw=3")

    assert len(read_sweep("out").results) == 2 and not Path("out/earlier").exists()
