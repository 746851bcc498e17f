"""Writing a file of results/: its notes, and then its rows."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import pandas as pd

RESULTS = Path(__file__).parents[1] / "results"


def write_result(name, rows, about, commands, cores="one core", figure=None):
    """Replace results/<name>.csv, and print it.

    Args:
        rows: each maps the columns' headings to its cells.
        cores: how much of this machine the measurement used.
        figure: the command that draws the manual's picture of it.
    """
    notes = [f"about: {about}", *(f"command: {command}" for command in commands)]
    notes.append(f"hardware: {cores} of {_machine()}")
    if figure:
        notes.append(f"figure: {figure}")
    text = "".join(f"# {note}\n" for note in notes)
    text += pd.DataFrame(list(rows), dtype=object).to_csv(index=False)
    (RESULTS / f"{name}.csv").write_text(text)
    print(text)


def _machine():
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    python = ".".join(platform.python_version_tuple()[:2])
    torch = ".".join(version("torch").split(".")[:2])
    return f"an {processor}; Python {python}, PyTorch {torch}"
