"""The manual's Python examples run as written, and its links lead somewhere."""

import re
import shutil
import sys
from pathlib import Path

import pytest

from muascc.cli import evaluate, train

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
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
