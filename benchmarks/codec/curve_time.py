"""The time of a curve of five ratios with hevc-best, beside that of its middle point.

python -m benchmarks.codec.curve_time kodak [PICTURES]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.printing import print_table


def seconds(pictures, ratios):
    command = [sys.executable, "-c", "from muascc.cli.send import main; main()", *pictures]
    command += ["--codec=hevc-best", "--metric=psnr", "--snr-db=10", f"--bandwidth-ratio={ratios}"]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run([*command, f"--out-dir={folder}"], capture_output=True, check=True)
        return time.perf_counter() - started


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).iterdir())[: int(sys.argv[2]) if sys.argv[2:] else None]
    point, curve = (seconds(files, each) for each in ("1/16", "1/48,1/24,1/16,1/12,1/8"))
    row = len(files), f"{point:.0f}", f"{curve:.0f}", f"{curve / point:.2f}"
    print_table(["pictures", "one point (s)", "five ratios (s)", "ratio"], [row])
