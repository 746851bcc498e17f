"""Finding the column that a user means, and what it is called in a figure."""

import difflib
import re
from collections.abc import Mapping, Sequence

from muascc.errors import InputError
from muascc.reporting.paper.sources import Source
from muascc.reporting.series import key_name
from muascc.tasks.metrics import COLUMNS, MS_SSIM_DB, MetricLabel, built_in_label

_NEAREST, _MOST_LISTED = 4, 24
# Of columns that no metric describes. The first that matches decides.
_DIRECTIONS = {
    "distortion|error|outage|loss|lost|lpips|mse|(?<![a-z])b?[blpf]er(?![a-z])|seconds|above_optimum"
    "|objective_value|lower_bound|damaged|unsent|unserved": False,
    "psnr|ssim|accuracy|iou": True,
}
_BESIDE = {
    "simulated_(.*)": "Simulated {}",
    "capacity_(.*)": "{} at capacity",
    "(.*)_without_lost": "{} without lost pictures",
}


def column_in(source: Source, name: str) -> str | None:
    """`name`, or the one column that differs from it only in case, spaces and punctuation."""
    if name in (columns := source.columns):
        return name
    alike = [column for column in columns if _letters(column) == _letters(name)]
    return alike[0] if len(alike) == 1 else None


def no_column(name: str, sources: Sequence[Source]) -> InputError:
    """The error for a column that none of `sources` has, with the nearest ones that they do."""
    known = {_letters(column): column for source in sources for column in source.columns}
    holding = sorted((each for each in known if _letters(name) in each), key=len)
    near = difflib.get_close_matches(_letters(name), known, _NEAREST, 0.6)
    nearest = [known[each] for each in dict.fromkeys(holding[:2] + near)][:_NEAREST]
    listed = ", ".join(list(known.values())[:_MOST_LISTED]) + ", …" * (len(known) > _MOST_LISTED)
    mend = f"did you mean {' or '.join(nearest)}?" if nearest else f"choose from {listed}"
    where = " or ".join(source.name for source in sources)
    return InputError(f"there is no column {name!r} in {where}; {mend}")


def title_of(column: str, source: Source) -> str:
    """For an axis or a heading. A user's own heading stays as it was written."""
    for pattern, template in _BESIDE.items():
        if (found := re.fullmatch(pattern, column)) and source.keys is not None:
            inner = title_of(found[1], source)
            is_word = template[0] != "{" and inner[1:2].islower()
            return template.format(inner[0].lower() + inner[1:] if is_word else inner)
    if label := _metric_of(column, source.metrics):
        return label.title.removesuffix(" (%)")
    if column == "bandwidth_ratio":
        return "Bandwidth ratio"
    return key_name(column) if source.keys is not None or column == "snr_db" else column


def prediction_of(column: str, source: Source) -> str | None:
    """For a sweep's simulated column, the title of the column that foresees it."""
    if source.keys is None or (plain := column.removeprefix("simulated_")) == column:
        return None
    return title_of("expected_distortion" if plain == "distortion" else plain, source)


def is_higher_better(column: str, source: Source) -> bool | None:
    """None where nothing tells."""
    plain = re.sub("^(simulated|capacity)_|_(without_lost|low|high|p\\d+)$", "", column)
    if label := _metric_of(plain, source.metrics):
        return label.higher_is_better
    if re.match(r"1 ?-", column):
        return False
    return next((up for words, up in _DIRECTIONS.items() if re.search(words, column.lower())), None)


def _metric_of(column: str, metrics: Mapping[str, MetricLabel]) -> MetricLabel | None:
    if column == MS_SSIM_DB:
        return MetricLabel("MS-SSIM (dB)", True)
    return metrics.get(column) or (built_in_label(column) if column in COLUMNS else None)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold()) or name
