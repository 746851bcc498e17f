"""The manual's examples run as written, its links lead somewhere, its references are fresh."""

import doctest
import json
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
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
}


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


def simulated(folder):
    return read_result(folder).simulation


def paired_figures():
    ours, theirs = simulated("runs/sent"), simulated("runs/sent-hevc")
    difference = ours.users[0].ms_ssim.mean - theirs.users[0].ms_ssim.mean
    return [difference, ours.distortion.mean / theirs.distortion.mean - 1]


def stored_mean():
    scores = json.loads(Path("runs/python/simulation.json").read_text())
    return [np.mean(scores["users"][0]["ms_ssim"])]


def downlink_figures():
    """The example's plan has 12 subbands, and spends all of its power."""
    return [12, 3.0]


# Among what each example prints. On shipped tables these are the answers of release 0.2.
RIGHT = {
    "README-0": lambda: [8608, 1000, 2.5924, 0.090598, 0.090589],
    "codec-0": lambda: [0.998, 300, 451],
    "downlink-0": downlink_figures,
    "extending-0": lambda: [0.16065, 0.107227, 0.160729, 0.113892],
    "links-0": lambda: [0.218],
    "planning-0": lambda: [0.101062, 14214.08, 5.549, 6.95, 0.15507],
    "simulation-0": paired_figures,
    "simulation-1": stored_mean,
    "solvers-0": lambda: [0.120151, 0.121369, 0.14468],
}


@pytest.mark.parametrize(("name", "code"), EXAMPLES.items(), ids=EXAMPLES)
def test_an_example_prints_the_right_figures(
    name, code, workplace, monkeypatch, capsys, figures_in
):
    monkeypatch.chdir(workplace)

    exec(code, {})

    printed = figures_in(capsys.readouterr().out)
    for right in RIGHT[name]():
        assert pytest.approx(right, rel=5e-3 if name == "codec-0" else 1e-3) in printed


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


@pytest.mark.parametrize(
    "module",
    [
        "tasks.metrics",
        "measuring.measure",
        "measuring.smoothing",
        "models.adaptive_djscc.codec",
        "models.baselines.best",
        "allocation.slots",
        "coding.nr.mcs",
        "radio.axes",
        "radio.channels",
        "radio.effective",
    ],
)
def test_a_docstrings_example_gives_what_it_shows(module):
    failed, tried = doctest.testmod(pkgutil.resolve_name(f"muascc.{module}"))

    assert tried and not failed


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
