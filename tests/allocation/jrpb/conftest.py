from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from muascc import Problem, load_table
from muascc.distortion.digital import DistortionTable
from muascc.radio.channels import paper_channel


@pytest.fixture(scope="session")
def smooth_table():
    return load_table(Path(__file__).parents[2] / "cases" / "made_up_table.csv")


@pytest.fixture(scope="session")
def bumpy_table(smooth_table):
    """The same ladders with every clean distortion moved by about 15%, so neither is monotone."""
    rng = np.random.default_rng(0)

    def bumped(rung):
        d_source = rung.logistic.d_source * np.exp(0.15 * rng.normal())
        d_channel = rung.logistic.d_source + rung.logistic.d_channel - d_source
        return replace(
            rung, logistic=replace(rung.logistic, d_source=d_source, d_channel=d_channel)
        )

    ladders = smooth_table.ladders
    return DistortionTable({task: tuple(map(bumped, ladders[task])) for task in ladders})


@pytest.fixture
def paper_problem(smooth_table):
    return Problem(
        smooth_table, ["data", "semantic"], paper_channel()[0], [0.8, 0.2], 3.0, 7000, 256
    )
