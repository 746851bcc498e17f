import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pytest

from muascc.errors import InputError
from muascc.validation import (
    Count,
    Finite,
    Number,
    OneOf,
    Positive,
    Rising,
    SnrsDb,
    TrueOrFalse,
    Whole,
    validate_fields,
)


@pytest.mark.parametrize(
    ("rule", "given", "expected"),
    [
        (Number(0, 1), 1, 1.0),
        (Number(0, 1), np.float32(0.5), 0.5),
        (Number(0, 9), np.int64(2), 2.0),
        (Number(0, math.inf), math.inf, math.inf),
        (Whole(1, 1e6), 1e3, 1000),
        (Whole(0, 2**63), 2**63 - 1, 2**63 - 1),
        (Whole(), np.int32(3), 3),
        (OneOf(("sum", "worst")), np.str_("sum"), "sum"),
        # A training is found again by the JSON of its settings, in which 1 is not 1.0.
        (Positive(), 1, 1),
        (Rising(), (1, 2.5), (1, 2.5)),
        (Rising(Whole()), [1, 2.0], [1, 2]),
        (SnrsDb(0), [], []),
    ],
)
def test_a_rule_gives_a_plain_value(rule, given, expected):
    assert repr(rule.check("key", given)) == repr(expected)


@pytest.mark.parametrize(
    ("rule", "refused"),
    [
        (Number(0, 1), [2, "0.5", True, None, math.nan, [0.5], 1j, 10**400]),
        (Number(0, math.inf), [math.nan, -1]),
        (Number(), [math.nan, math.inf, "1"]),
        (Whole(1, 5), [0, 6, 1.5, True, "2", None, math.nan, math.inf, 1e300]),
        (OneOf(("sum", "worst")), ["Sum", None, ["sum"], {}, np.ones(2)]),
        (TrueOrFalse(), [1, "true", None]),
        (Positive(), [0, math.inf, math.nan, True, "1"]),
        (Positive(1), [1, 0.0]),
        (Rising(), [[], [2, 1], [1, 1], [0, 1], 3, "12", None]),
        (SnrsDb(), [[], [5, 5], [101], 5]),
    ],
)
def test_a_refusal_is_one_line_with_the_key_and_the_mend(rule, refused):
    for value in refused:
        with pytest.raises(InputError, match=r"^group\.key is .+; (give|choose) .+\Z"):
            rule.check("group.key", value)


@dataclass(frozen=True)
class Settings:
    steps: Count = 1
    crop: Annotated[int, Whole(16)] | None = None
    levels: tuple[Finite, ...] = ()

    def __post_init__(self):
        validate_fields(self, "codec.")


def test_annotated_fields_are_converted_or_named():
    assert repr(Settings(1e3, None, [1])) == "Settings(steps=1000, crop=None, levels=(1.0,))"
    with pytest.raises(InputError, match=r"codec\.crop is 8; give a whole number of at least 16"):
        Settings(crop=8)
    with pytest.raises(InputError, match=r"codec\.levels\[1\] is nan; give a finite number"):
        Settings(levels=[0, math.nan])


def test_a_field_with_a_new_default_keeps_its_rule():
    @dataclass(frozen=True)
    class Longer(Settings):
        steps: int = 500

    with pytest.raises(InputError, match=r"codec\.steps is 0"):
        Longer(steps=0)
