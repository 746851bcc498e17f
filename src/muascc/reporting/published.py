"""Other systems' published results on Kodak, for the settings that they were published at."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

# For each column that a send's curves run along, the one that they hold fixed.
HELD_KEYS = {"snr_db": "bandwidth_ratio", "bandwidth_ratio": "snr_db"}
# The file has its ratios to about three digits.
_TOLERANCES = {"bandwidth_ratio": 0.005, "snr_db": 1e-9}
# Of the sorted SHA-256 digests of the 24 pictures' pixels.
_KODAK = "2be7fa2eebfda5c57eb79b521bdd1dadd0cebac670583f1c6b7a25fb1f6afa3b"


def is_kodak(digests: Sequence[str]) -> bool:
    """Whether the pictures with these digests are Kodak's 24, each once and unchanged."""
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest() == _KODAK


def published_on(channel: str, digests: Sequence[str], is_matched: bool) -> str | None:
    """The channel, if a run can stand beside the published ones.

    Args:
        is_matched: whether each SNR had choices of its own, as in the published systems.
    """
    return channel if is_matched and is_kodak(digests) else None


def published_rows(channel: str, sent: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """The published points that can stand beside a send's, as tidy rows.

    Besides `x` and `y`, they have each curve's `label`, and the `source` that it was read from.
    A channel that was published under another definition has another name, and so matches none.

    Args:
        sent: the send's rows, at one value of the key that is held along `x`.
    """
    held_key = HELD_KEYS[x]
    rows = pd.read_csv(Path(__file__).with_name("published_kodak.csv"))
    rows = rows[(rows["channel"] == channel) & (rows["metric"] == y)]
    rows = rows.rename(columns={"ratio": "bandwidth_ratio", "value": y})
    held_value = sent[held_key].astype(float).iloc[0]
    rows = rows[np.isclose(rows[held_key], held_value, rtol=_TOLERANCES[held_key])]
    rows = rows.drop_duplicates(["system", "source", x], keep="last")

    # Two papers' points of one system do not lie on one curve, so the longer curve is taken.
    papers = rows.groupby("system")["source"]
    longest = papers.transform(lambda sources: sources.value_counts().idxmax())
    rows = rows[rows["source"] == longest]

    low = sent[x].min()
    high = sent[x].max()
    margin = (high - low) / 4 + 1e-9
    rows = rows[rows[x].between(low - margin, high + margin)]
    rows = rows.assign(label=list(map(_label, rows["system"], rows["source"])))
    return rows[["label", "source", x, y]].sort_values(["label", x]).astype(object)


def _label(system: str, source: str) -> str:
    if "4-scale" in source:
        return f"{system} (published, perhaps 4 scales)"
    return f"{system} (published)"
