"""A task of your own: a user who wants the edges of a picture, beside two built-in ones."""

import numpy as np

from muascc import Scenario, load_codec, measure, run_sweep
from muascc.evaluation import SimulationSettings
from muascc.reporting import build_report, format_result
from muascc.tasks import Metric


class Edges:
    name, metric = "edges", Metric("edge error", higher_is_better=False)

    def score(self, received, sample):
        got, sent = (np.hypot(*np.gradient(p.mean(axis=2))) for p in (received, sample.picture))
        return np.abs(got - sent).sum() / max((got + sent).sum(), 1)


if __name__ == "__main__":
    edges = measure(load_codec(), [Edges()], budgets=[2000, 8000, 30000], out_dir="runs/edges")
    psnr = measure(load_codec(), ["mse"], budgets=[4000, 16000], out_dir="runs/psnr")
    users = {"table": [edges, psnr, "cub50_best"], "tasks": ["edges", "mse", "data"]}
    radio = {"channel": np.eye(3) + 0.3, "weights": [1, 100, 1], "link": "nr", "solver": "global"}
    sent = SimulationSettings(mode="symbols", tasks=[Edges()])
    scenario = Scenario(**users, **radio, curves="measured", simulation=sent)
    sweep = run_sweep(scenario, {"power_w": [3, 10, 30]}, "runs/edges/sweep")
    print(format_result(sweep.results[-1]), build_report(sweep), sep="\n\n")
