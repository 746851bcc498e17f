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
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import savemat
from skimage import data

import muascc
from muascc import read_result

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.S))
}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts)
    for path in sorted(ROOT.glob("src/**/*.py"))
    if ">>> " in path.read_text()
]


@pytest.fixture(scope="module")
def workplace(trained, tiny, typed, tmp_path_factory):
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
    typed(folder, "muascc-train", *tiny, *brief, "stage=hevc", "logger=none")
    for arguments in (
        ["-m", "solver=global,rzf", "power_w=1,3", "out_dir=runs/sweep"],
        [*sent, "out_dir=runs/sent"],
        [*sent, "scheme=hevc_best", "out_dir=runs/sent-hevc"],
    ):
        typed(folder, "muascc-evaluate", *arguments, "logger=none")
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


# Among what each example prints.
RIGHT = {
    "README-0": lambda: [8608, 1000, 2.5726, 0.092171, 0.092162],
    "channels-0": lambda: [8, 1000],
    "channels-1": lambda: [0.1, 0.25],
    "channels-2": lambda: [8, 2, 1000, 15, 5],
    "channels-3": lambda: [1, 10**0.3, 16],
    "channels-4": lambda: [0.5],
    "codec-0": lambda: [48_000, 300, 451],
    "downlink-0": downlink_figures,
    "extending-0": lambda: [0.160647, 0.107214, 0.160729, 0.112738],
    "figures-0": lambda: [3],
    "links-0": lambda: [10_000, 10],
    "own_network-0": lambda: [3],
    "own_network-1": lambda: [6],
    "send-0": lambda: [0.125],
    "simulation-0": paired_figures,
    "simulation-1": stored_mean,
    "solvers-0": lambda: [0.121356, 0.120160, 0.146006],
}


@pytest.mark.parametrize(("name", "code"), EXAMPLES.items(), ids=EXAMPLES)
def test_an_example_prints_the_right_figures(
    name, code, workplace, monkeypatch, capsys, figures_in
):
    monkeypatch.chdir(workplace)

    exec(code, {})

    printed = figures_in(capsys.readouterr().out)
    for right in RIGHT[name]():
        assert pytest.approx(right, rel=1e-3) in printed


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


def test_tables_and_references_are_those_that_their_sources_give():
    for path, text in runpy.run_path(ROOT / "docs/write.py")["pages"]().items():
        assert path.read_text() == text, "run `make reference`"


def test_every_measured_table_comes_from_results():
    for name in ("results", "benchmarks"):
        page = (ROOT / f"docs/{name}.md").read_text()
        assert "|---" not in re.sub(r"<!-- results: .*?<!-- end -->| ", "", page, flags=re.S)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_a_docstrings_example_gives_what_it_shows(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    failed, tried = doctest.testmod(import_module(module), optionflags=doctest.ELLIPSIS)

    assert tried and not failed


@pytest.mark.parametrize(
    "name", [name for name in muascc.__all__ if callable(getattr(muascc, name))]
)
def test_each_public_name_has_an_example_that_is_run(name):
    thing = getattr(muascc, name)

    assert ">>> " in thing.__doc__ and thing.__module__ in WITH_EXAMPLES


def test_the_paper_maps_to_code_that_exists():
    page = (ROOT / "docs/notation.md").read_text()
    names = re.findall(r"`(\w+(?:\.\w+){2,})`", page.partition("## From the paper")[2])

    assert len([pkgutil.resolve_name(f"muascc.{name}") for name in names]) > 25


def test_the_tutorial_runs_from_top_to_bottom(tiny_best, typed, tmp_path):
    """Only its ladder's training is made shorter."""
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
            if command == "python":
                subprocess.run([sys.executable, *arguments], cwd=tmp_path, check=True)
            elif command == "muascc-send":
                typed(tmp_path, command, *arguments, "--jobs", "1")
            elif "experiment=best_quick" in arguments:
                typed(tmp_path, command, *arguments, *shorter, "logger=none")
            else:
                typed(tmp_path, command, *arguments, "logger=none")

    compared = pd.read_csv(tmp_path / "runs/compared/results.csv", index_col=["codec", "snr_db"])
    assert compared.psnr_db["runs/network", 10] > 25
    assert compared.psnr_db["runs/network", 10] > compared.psnr_db["runs/network", 4]
    assert (tmp_path / "runs/mine/figures/optimality_gap.png").is_file()
    assert read_result(tmp_path / "runs/sent").simulation.distortion.mean < 0.1
    assert read_result(tmp_path / "runs/photos/plan").simulation.split == "held_out"
