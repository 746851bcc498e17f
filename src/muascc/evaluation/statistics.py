"""What a set of channel draws says about the mean."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from muascc.arrays import FloatArray

PERCENTILES = (5, 25, 50, 75, 95)


def summarise(values: FloatArray) -> dict[str, Any]:
    """The `mean`; for several values also its 95% t-interval, `low` to `high`, and percentiles."""
    mean = float(values.mean())
    if len(values) == 1:
        return {"mean": mean}
    margin = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
    percentiles = np.percentile(values, PERCENTILES).tolist()
    return {
        "mean": mean,
        "low": mean - margin,
        "high": mean + margin,
        "percentiles": dict(zip(map(str, PERCENTILES), percentiles, strict=True)),
    }
