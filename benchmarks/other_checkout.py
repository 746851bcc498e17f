"""Measuring, simulating and sending, timed in turn here and in another checkout of muascc.

python benchmarks/other_checkout.py ../muascc-0.3 [REPEATS [PART OF A ROW'S NAME]]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from printing import print_table

ROOT = Path(__file__).resolve().parents[1]
REPEATS = int(sys.argv[2]) if len(sys.argv) > 2 else 3
TRAIN = "train experiment=quick out_dir=run logger=none"
PLAN = "evaluate solver=global curves=measured logger=none out_dir=plan"
SMALL = f"{PLAN} table=run bandwidth_ratio=0.1"
# Each command, and the stages that are removed with the scores, so that it has its measuring to do.
WORK = {
    "the probe": (TRAIN, "probe-*"),
    "measuring HEVC": (f"{TRAIN} stage=hevc", "hevc-[bql]*"),
    "measuring DJSCC": (f"{TRAIN} stage=djscc", "djscc-*-probe-*"),
    "measuring WebP": (f"{TRAIN} measure=webp measure.tune=false", "webp-*"),
    "simulating packets": (f"{SMALL} simulation=packets simulation.repeats=20", None),
    "simulating HEVC": (f"{SMALL} scheme=hevc_adaptive link=nr simulation=symbols", None),
    "simulating our codec": (
        f"{PLAN} table=cub50_best 'tasks=[data,data]' link=nr simulation=symbols "
        "simulation.repeats=10",
        None,
    ),
    "sending": ("send --snr-db 1,7 --codec learned,jpeg --repeats 3", None),
    "the README's `muascc-send`": ("send --snr-db 1,4,7 --codec learned,hevc", None),
}


def seconds(package, command, stale):
    folder = package / "work"
    for pattern in (f"run/stages/{stale}", "run/scores", "plan", "runs"):
        for path in list(folder.glob(pattern)):
            shutil.rmtree(path)
    baseline = command.partition("stage=")[2]
    if baseline:
        (folder / f"run/{baseline}.json").unlink(missing_ok=True)
    name, *arguments = command.replace("'", "").split()
    program = f"from muascc.cli.{name} import main; main()"
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(package)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(f"{package.name}: {done.stderr[-2000:]}")
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as temporary:
        folder, packages = Path(temporary), []
        for number, checkout in enumerate((Path(sys.argv[1]), ROOT)):
            packages.append(folder / f"package-{number}")
            shutil.copytree(checkout / "src/muascc", packages[-1] / "muascc")
            shutil.copytree(checkout / "conf", packages[-1] / "muascc/conf")
            (packages[-1] / "work/run").mkdir(parents=True)

        def row(name, command, stale):
            # A first run trains what is missing, and compiles. Its networks then serve both.
            seconds(packages[0], command, stale)
            shutil.rmtree(packages[1] / "work/run")
            shutil.copytree(packages[0] / "work/run", packages[1] / "work/run")
            seconds(packages[1], command, stale)
            rounds = [[seconds(each, command, stale) for each in packages] for _ in range(REPEATS)]
            there, here = map(min, zip(*rounds, strict=True))
            return name, f"{there:.1f}", f"{here:.1f}", f"{here / there:.2f}"

        head = ["work", "there (s)", "here (s)", "ratio"]
        chosen = [name for name in WORK if "".join(sys.argv[3:]) in name]
        print_table(head, (row(name, *WORK[name]) for name in chosen))


if __name__ == "__main__":
    main()
