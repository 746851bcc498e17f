"""A sweep from Python, its report, and its rows in pandas. Run again, it keeps what is done.

python my_sweep.py
"""

import pandas as pd

from muascc import Scenario, read_sweep, run_sweep
from muascc.reporting import build_report

grid = {"scheme": ["ascc", "hevc_adaptive", "djscc_adaptive"], "power_dbw": range(0, 13, 4)}
build_report(run_sweep(Scenario(solver="global", link="nr"), grid, "runs/my_sweep"))

rows = pd.DataFrame(read_sweep("runs/my_sweep").rows())
print(rows.pivot(index="power_dbw", columns="label", values="expected_distortion"))
