"""What a set of channel draws says about the mean."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from muascc.arrays import FloatArray

PERCENTILES = (5, 25, 50, 75, 95)


def summarise(values: FloatArray, ceiling: float = 1.0) -> dict[str, Any]:
    """The `mean`; for several values also its 95% t-interval, `low` to `high`, and percentiles.

    The interval is cut off at 0 and at `ceiling`, the ends of a score's range. An end that the
    values themselves pass, as a user's own metric may, cuts nothing off.
    """
    mean = float(values.mean())
    if len(values) == 1:
        return {"mean": mean}
    margin = float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
    percentiles = np.percentile(values, PERCENTILES).tolist()
    return {
        "mean": mean,
        "low": max(mean - margin, 0.0 if values.min() >= 0 else -np.inf),
        "high": min(mean + margin, ceiling if values.max() <= ceiling else np.inf),
        "percentiles": dict(zip(map(str, PERCENTILES), percentiles, strict=True)),
    }
