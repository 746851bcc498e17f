"""The manual's examples run as written, its links lead somewhere, its references are fresh."""

import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from skimage import data

from muascc import read_result
from muascc.cli import evaluate, train

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = [
    pytest.param(code, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
]


@pytest.fixture(scope="module")
def workplace(trained, tiny, tmp_path_factory):
    """A folder with the runs that the pages make before their examples, at a tiny size."""
    folder = tmp_path_factory.mktemp("manual")
    shutil.copytree(trained, folder / "runs/quick", ignore=shutil.ignore_patterns("wandb"))
    brief = [
        "baseline.bandwidth_ratios=[0.1]",
        "baseline.subset=8",
        "baseline.tuning.steps=1",
        "baseline.hevc.qualities=[40,51]",
    ]
    sent = ["table=runs/quick", "bandwidth_ratio=0.1", "simulation=packets", "simulation.images=8"]
    for command, arguments in (
        (train, [*tiny, *brief, "stage=hevc"]),
        (evaluate, [*sent, "out_dir=runs/sent"]),
        (evaluate, [*sent, "scheme=hevc_best", "out_dir=runs/sent-hevc"]),
    ):
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr("logging.root.handlers", [])
            patch.setattr(sys, "argv", ["muascc", *arguments, "logger=none"])
            command.main()
    return folder


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_prints_finite_figures(code, workplace, monkeypatch, capsys):
    monkeypatch.chdir(workplace)

    exec(code, {})

    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and "nan" not in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text())
    ):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_references_are_those_that_the_source_gives():
    for name, text in runpy.run_path(ROOT / "docs/reference/write.py")["pages"]().items():
        assert (ROOT / "docs/reference" / name).read_text() == text, "run `make reference`"


def test_the_paper_maps_to_code_that_exists():
    page = (ROOT / "docs/reference/method.md").read_text()
    names = re.findall(r"`(\w+(?:\.\w+){2,})`", page.partition("## From the paper")[2])

    assert len([pkgutil.resolve_name(f"muascc.{name}") for name in names]) > 25


def test_the_tutorial_runs_from_top_to_bottom(tiny_best, tmp_path):
    """Only its training is made shorter."""
    page, rng = (ROOT / "docs/tutorial.md").read_text(), np.random.default_rng(0)
    (tmp_path / "my_solver.py").write_text(re.search(r"```py\n(.*?)```", page, re.S)[1])
    savemat(tmp_path / "channels.mat", {"H": rng.normal(size=(4, 2, 2)) @ [1, 1j]})
    for name, photograph in {"cat": data.chelsea(), "coffee": data.coffee()}.items():
        (folder := tmp_path / "photos" / name).mkdir(parents=True)
        for number, (top, left) in enumerate(rng.integers(0, 200, (20, 2))):
            crop = photograph[top : top + 90, left : left + 120]
            Image.fromarray(crop).save(folder / f"{number}.jpg")
    shorter = [key for key in tiny_best if key.startswith(("variable_rate", "classifier", "probe"))]

    for block in re.findall(r"```sh\n(.*?)```", page, re.S):
        for command, *arguments in map(shlex.split, block.replace("\\\n", "").splitlines()):
            script = ROOT / f"{command.removeprefix('muascc-')}.py"
            arguments += ["logger=none", *(shorter if script.stem == "train" else [])]
            subprocess.run([sys.executable, script, *arguments], cwd=tmp_path, check=True)

    assert (tmp_path / "runs/mine/figures/optimality_gap.png").is_file()
    assert read_result(tmp_path / "runs/sent").simulation.distortion.mean < 0.1
    assert read_result(tmp_path / "runs/photos/plan").simulation.split == "held_out"
