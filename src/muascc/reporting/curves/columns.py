"""Finding the column that a user names, and what is known of it: its title and its direction."""

import difflib
import re
from collections.abc import Sequence

from muascc.errors import InputError
from muascc.reporting.curves.rows import letters
from muascc.reporting.curves.sources import Source
from muascc.reporting.names import key_name
from muascc.tasks.metrics import COLUMNS, MS_SSIM_DB, MetricLabel, built_in_label

_NEAREST = 6
# Whole headings, as `letters` gives them. A word within a heading says nothing of its direction.
_HIGHER_IS_BETTER = re.compile(r"(pooled)?psnr(db)?|(ms)?ssim(db)?|accuracy|m?iou")
_LOWER_IS_BETTER = re.compile(r"distortion|mse|lpips|outage|ber|bler")
# The columns of our results that no metric describes, and of which less is better.
_OUR_COSTS = re.compile(
    r"\w+_distortion|expected_user_distortions_\d+|objective_value|lower_bound|solve_seconds"
    r"|percent_above_optimum|lost|(damaged|unsent)_share|(unserved|packet_error_rates)_\d+"
    r"|parameters|(en|de)code_(flops|ms)"
)
# The columns of our results whose titles name a larger unit.
_UNITS = {"parameters": 1e6, "encode_flops": 1e9, "decode_flops": 1e9}
_DERIVED = re.compile(r"^(simulated|capacity)_|_(without_lost|low|high|p\d+)$")


def column_in(source: Source, name: str) -> str | None:
    """`name`, or the one column that differs from it only in case, spaces and punctuation."""
    if name in source.columns:
        return name
    alike = [column for column in source.columns if letters(column) == letters(name)]
    return alike[0] if len(alike) == 1 else None


def columns_in(source: Source, names: Sequence[str]) -> list[str]:
    """The columns for those of the `names` that the source has."""
    columns = [column_in(source, name) for name in names]
    return list(dict.fromkeys(column for column in columns if column is not None))


def no_column(name: str, sources: Sequence[Source]) -> InputError:
    """The error for a column that none of `sources` has, with the nearest ones that they do."""
    columns = {letters(column): column for source in sources for column in source.columns}
    similar = difflib.get_close_matches(letters(name), columns, _NEAREST, cutoff=0)
    nearest = ", ".join(columns[key] for key in similar)
    where = " or ".join(source.name for source in sources)
    return InputError(f"there is no column {name!r} in {where}; the nearest are {nearest}")


def title_of(column: str, source: Source) -> str:
    """A column's name on an axis or in a table. A user's own heading stays as it was written."""
    metric = _metric_of(column, source)
    if metric:
        return metric.title.removesuffix(" (%)")
    if source.is_user_defined and column not in ("snr_db", "bandwidth_ratio"):
        return column
    if column.startswith("simulated_"):
        title = title_of(column.removeprefix("simulated_"), source)
        if title[1:2].islower():
            title = title[0].lower() + title[1:]
        return f"Simulated {title}"
    if column.startswith("capacity_"):
        return f"{title_of(column.removeprefix('capacity_'), source)} at capacity"
    if column.endswith("_without_lost"):
        return f"{title_of(column.removesuffix('_without_lost'), source)} without lost pictures"
    return key_name(column)


def unit_of(column: str, source: Source) -> float:
    """What a column's values are divided by, to be in the unit of its title."""
    return 1 if source.is_user_defined else _UNITS.get(column, 1)


def prediction_of(column: str, source: Source) -> str | None:
    """For a sweep's simulated column, the title of the column that predicts it."""
    if source.is_user_defined or not column.startswith("simulated_"):
        return None
    if column == "simulated_distortion":
        return title_of("expected_distortion", source)
    return title_of(column.removeprefix("simulated_"), source)


def is_higher_better(column: str, source: Source) -> bool | None:
    """None unless the column is one of ours, or its whole heading is a standard metric's name."""
    if not source.is_user_defined:
        column = _DERIVED.sub("", column)
    metric = _metric_of(column, source)
    if metric:
        return metric.higher_is_better
    if not source.is_user_defined and _OUR_COSTS.fullmatch(column):
        return False
    # "-PSNR" has the letters of "PSNR", and the other direction.
    if not column[0].isalpha():
        return None
    if _HIGHER_IS_BETTER.fullmatch(letters(column)):
        return True
    if _LOWER_IS_BETTER.fullmatch(letters(column)):
        return False
    return None


def _metric_of(column: str, source: Source) -> MetricLabel | None:
    if column == MS_SSIM_DB:
        return MetricLabel(name="MS-SSIM (dB)", higher_is_better=True)
    if column in source.metrics:
        return source.metrics[column]
    if column in COLUMNS:
        return built_in_label(column)
    return None
