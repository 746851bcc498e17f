import csv
import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from muascc.cli.evaluate import main
from muascc.distortion.analog import AnalogModel, AnalogTable, SnrCurve
from muascc.distortion.curves import Logistic, MeasuredCurve
from muascc.distortion.digital import DistortionTable
from muascc.distortion.loading import load_table, save_table
from muascc.distortion.rung import Rung

BERS = np.array([0, *np.logspace(-8, -1, 15)])
METRIC = "1 - MS-SSIM"


def lossy_rung(bits, clean, dead, exposed=1.0):
    """A rung whose image is lost once any of its exposed bits is wrong."""
    distortion = clean + (dead - clean) * (1 - (1 - BERS) ** (exposed * bits))
    logistic = Logistic(clean, dead - clean, 3.0, np.log10(0.7 / (exposed * bits)))
    return Rung(bits, logistic, MeasuredCurve(tuple(BERS), tuple(distortion)))


def analog_model(ratio, train_snr_db):
    snrs = np.arange(-10.0, 31, 5)
    shape = (0.0356 / ratio) ** 0.4 / (1 + 10 ** (snrs / 10)) ** 0.4
    shape *= 1 + abs(snrs - train_snr_db) / 100
    curves = {
        name: SnrCurve(tuple(snrs), tuple(floor + scale * shape), (0.0,) * len(snrs))
        for name, floor, scale in (
            ("data", 0.02, 0.1),
            ("semantic", 0.3, 0.3),
            ("semantic_tuned", 0.2, 0.3),
        )
    }
    return AnalogModel(ratio, train_snr_db, "mse", curves)


@pytest.fixture(scope="session")
def made_up(tmp_path_factory):
    """A trained folder with made-up numbers: table.json and the three stored baselines."""
    folder = tmp_path_factory.mktemp("made_up")
    fitted = load_table(Path(__file__).parents[1] / "cases" / "made_up_table.csv")

    def table(worse, exposed):
        def rung(old):
            clean, dead = old.logistic.d_source, old.logistic.d_source + old.logistic.d_channel
            return lossy_rung(old.source_bits, clean * worse, dead, exposed)

        ladders = {task: tuple(map(rung, rungs)) for task, rungs in fitted.ladders.items()}
        return DistortionTable(
            ladders, image_size=(256, 256), metric=METRIC, provenance={"note": "made up"}
        )

    ours = table(1.0, 0.5)
    mse = {"ber": BERS.tolist(), "distortion": (1e-3 + 0.1 * (1 - (1 - BERS) ** 5000)).tolist()}
    data = tuple(replace(rung, details={"mse": mse}) for rung in ours.ladders["data"])
    save_table(replace(ours, ladders={**ours.ladders, "data": data}), folder / "table.json")
    save_table(table(1.15, 1.0), folder / "hevc-strong.json")
    hevc = table(1.3, 1.0)
    low = {
        task: (lossy_rung(2000, 0.9 * 0.85, 0.85), *rungs) for task, rungs in hevc.ladders.items()
    }
    save_table(replace(hevc, ladders=low), folder / "hevc.json")
    ratios = (0.0089, 0.0178, 0.0356, 0.0534, 0.0712)
    models = tuple(analog_model(ratio, snr) for ratio in ratios for snr in (4.0, 10.0))
    analog = AnalogTable(
        models, {"data": 0.85, "semantic": 0.98}, image_size=(256, 256), metric=METRIC
    )
    save_table(analog, folder / "djscc.json")
    return folder


@pytest.fixture(scope="session")
def command(made_up):
    """Run muascc-evaluate in this process from a folder; returns its error message, or None."""

    def run(cwd, *arguments, logger="none"):
        defaults = [f"table={made_up}"] * all(not a.startswith("table=") for a in arguments)
        root = logging.getLogger()
        handlers, level = root.handlers[:], root.level
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(cwd)
            patch.setattr(sys, "argv", ["evaluate.py", *arguments, *defaults, f"logger={logger}"])
            for name in (
                "HYDRA_FULL_ERROR",
                "WANDB_API_KEY",
                "WANDB_IDENTITY_TOKEN_FILE",
                "WANDB_MODE",
            ):
                patch.delenv(name, raising=False)
            patch.setenv("NETRC", str(cwd / "no-netrc"))
            try:
                main()
            except SystemExit as stop:
                return stop.code or None
            finally:
                root.handlers, root.level = handlers, level
        return None

    return run


@pytest.fixture
def evaluate(command, tmp_path):
    return lambda *arguments, **options: command(tmp_path, *arguments, **options)


@pytest.fixture(scope="session")
def read_csv():
    return lambda path: list(csv.DictReader(path.read_text("utf-8").splitlines()))
