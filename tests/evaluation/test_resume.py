"""A sweep keeps a point only while all that it read is the same."""

import importlib
import shutil
import sys

import pytest
from PIL import Image
from pytest import approx
from skimage import data

from muascc import Scenario, run_point, run_sweep
from muascc.evaluation import SimulationSettings

WRITE = "(tmp_path / 'gap.txt').write_text('6')"
LINK = """
import json, os
from pathlib import Path
import numpy as np
from muascc.coding import IdealLink, Mode
import helper

GAP, CALLS = 1.0, []
SETTINGS = {{"gaps": np.ones(2)}}

class Short:
    gap, name = 1.0, "gap"

    def modes(self, rate, length):
        CALLS.append(rate)
        (ideal,) = IdealLink().modes(rate, length)
        gap = {gap}
        return [Mode(rate, lambda x: ideal.packet_error_rate(x / 10 ** (gap / 10)))]
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a user's modules, and imports the first as a new process would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = set()

    def write(**texts):
        names.update(texts)
        for name, text in texts.items():
            (tmp_path / f"{name}.py").write_text(text)
        for name in names:
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(next(iter(texts)))

    yield write
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def sweep(tmp_path, caplog):
    def run(scenario):
        """How many points were kept. The result must be that of a fresh run."""
        caplog.clear()
        (result,) = run_sweep(scenario, {"power_w": [3]}, tmp_path / "out").results
        told = caplog.messages[-1]
        assert told.endswith("of 1 points from before; resume=False runs every point anew")
        fresh = run_point(scenario)
        assert result.estimates.keys() == fresh.estimates.keys()
        assert all(x.mean == approx(fresh.estimates[k].mean) for k, x in result.estimates.items())
        return int(told.partition("kept ")[2].split()[0])

    return run


@pytest.mark.parametrize(
    ("gap", "change"),
    [
        ("GAP", "mine.GAP = 6.0"),
        ("self.gap", "mine.Short.gap = 6.0"),
        ("SETTINGS['gaps'][0]", "mine.SETTINGS['gaps'][0] = 6"),
        ("helper.GAP", "mine.helper.GAP = 6.0"),
        ("helper.gap()", "mine.helper.GAP = 6.0"),
        ("float(np.loadtxt('gap.txt'))", WRITE),
        ("float(np.loadtxt(os.path.join('.', self.name + '.txt')))", WRITE),
        ("float((Path(__file__).parent / f'{self.name}.txt').read_text())", WRITE),
        ("print() or float(np.loadtxt('gap.txt'))", WRITE),
        ("getattr(self, 'gap')", "mine.Short.gap = 6.0"),
        ("float(os.environ.get('MY_GAP', 1))", "monkeypatch.setenv('MY_GAP', '6')"),
    ],
)
def test_a_value_that_a_link_reads_outdates_it(module, sweep, tmp_path, monkeypatch, gap, change):
    (tmp_path / "gap.txt").write_text("1")
    mine = module(mine=LINK.format(gap=gap), helper="GAP = 1.0\ndef gap(): return GAP")
    scenario = Scenario(solver="fast", link=mine.Short())

    assert [sweep(scenario), sweep(scenario)] == [0, 1]
    exec(change)
    assert [sweep(scenario), sweep(scenario)] == [0, 1]


@pytest.mark.parametrize(
    "imports", ["from helper import split\n{}", "{}\n    from helper import split"]
)
def test_an_edit_to_a_module_that_a_solver_imports_outdates_it(module, sweep, imports):
    solver = imports.format("import numpy as np\ndef solve(problem):")
    solver += "\n    return np.eye(2), split(problem.power)"
    helper = "import deep\ndef split(power): return deep.SHARE * power, (1 - deep.SHARE) * power"
    kept = []

    for share in (0.5, 0.5, 0.9):
        module(mine=solver, helper=helper, deep=f"SHARE = {share}")
        kept.append(sweep(Scenario(solver="mine.solve")))

    assert kept == [0, 1, 0]


def test_other_pictures_outdate_a_simulation(trained_best, sweep, tmp_path):
    sent = SimulationSettings(pictures_from=tmp_path)
    scenario = Scenario(table=trained_best, solver="fast", bandwidth_ratio=0.2, simulation=sent)
    Image.fromarray(data.chelsea()).resize((32, 32)).save(tmp_path / "a.png")

    assert [sweep(scenario), sweep(scenario)] == [0, 1]
    Image.fromarray(data.coffee()).resize((32, 32)).save(tmp_path / "a.png")
    assert sweep(scenario) == 0
    shutil.copy(tmp_path / "a.png", tmp_path / "b.png")
    assert sweep(scenario) == 0


def test_the_command_says_how_many_points_it_kept(evaluate, capsys):
    for powers in ("1,3", "1,3,10"):
        evaluate("-m", f"power_w={powers}", "solver=fast", "report.figures=[]", "out_dir=out")

    told = [line for line in capsys.readouterr().out.splitlines() if line.startswith("kept")]
    redo = "points from before; sweep.resume=false runs every point anew"
    assert told == [f"kept 0 of 2 {redo}", f"kept 2 of 3 {redo}"]
