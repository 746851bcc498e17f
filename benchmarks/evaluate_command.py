"""What evaluate.py costs beyond its libraries: one point, and a sweep of 100 with its report.

python benchmarks/evaluate_command.py [table]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EVALUATE = str(ROOT / "evaluate.py")
REPEATS = 5
GRID = "power_w=range(1,101)"

EMPTY_APP = """
import hydra

@hydra.main(config_path=None, version_base="1.3")
def main(config):
    pass

main()
"""
DRAWING = """
import time
from pathlib import Path
from muascc.evaluation.store.sweep_folder import read_sweep

sweep = read_sweep(Path("sweep"))
start = time.perf_counter()
from muascc.reporting.figures.style import paper_style, save_chart
from muascc.reporting.report import sweep_charts

with paper_style():
    for chart in sweep_charts(sweep):
        save_chart(chart, Path("drawn"))
print(time.perf_counter() - start)
"""


def python(folder: Path, *arguments: str) -> tuple[float, str]:
    """The wall time of a fresh interpreter, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE, text=True
    )
    return time.perf_counter() - start, done.stdout


def main(folder: Path, table: str) -> None:
    shared = f"table={table}", "logger=none"
    pairs = [
        (
            python(folder, EVALUATE, *shared, "out_dir=point")[0],
            python(folder, "-c", "import hydra, scipy, cvxpy")[0],
        )
        for _ in range(REPEATS)
    ]
    point, imports = map(min, zip(*pairs, strict=True))

    (folder / "empty.py").write_text(EMPTY_APP)
    empty = python(folder, "empty.py", "-m", f"+{GRID}")[0]
    sweep = python(folder, EVALUATE, "-m", *shared, "solver=global", GRID, "out_dir=sweep")[0]
    drawing = float(python(folder, "-c", DRAWING)[1])

    print("| what | seconds | baseline | seconds | ratio | target |\n|---|---|---|---|---|---|")
    print(
        f"| one point, JRPB, best of {REPEATS} | {point:.2f} | importing Hydra, SciPy and cvxpy "
        f"| {imports:.2f} | {point / imports:.2f} | 1.5 |"
    )
    print(
        f"| 100 points, `global`, with the report | {sweep:.2f} | 100 empty Hydra jobs, and the "
        f"figures | {empty:.2f} + {drawing:.2f} | {sweep / (empty + drawing):.2f} | 2 |"
    )


if __name__ == "__main__":
    # An installed package has its bytecode, as the libraries of the baseline do.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    name = sys.argv[1] if len(sys.argv) > 1 else "cub50"
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), str(Path(name).resolve()) if Path(name).exists() else name)
