"""Validating settings and stored values with pydantic, whose error becomes one line.

A rule annotates a dataclass's field, as in `steps: Annotated[int, Whole(1)]`, or checks one
argument, as in `Number(0, 1).check("tolerance", tolerance)`.
"""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Annotated, Any, Generic, TypeVar, get_args, get_origin

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import CoreSchema, SchemaValidator, core_schema

from muascc.arrays import FloatArray
from muascc.errors import InputError

Value = TypeVar("Value")

_LIST_OR_TUPLE = core_schema.is_instance_schema((list, tuple))


class Rule(ABC, Generic[Value]):
    """The values that a setting may have."""

    @abstractmethod
    def schema(self) -> CoreSchema:
        """Those values, in pydantic's terms."""

    @abstractmethod
    def mend(self) -> str:
        """What to tell a user who gave another."""

    def check(self, key: str, value: object) -> Value:
        """`value` as a plain Python value, or an InputError that names `key`."""
        return _validated(_rule_validator(self), value, key)

    def __get_pydantic_core_schema__(self, *_annotation: object) -> CoreSchema:
        return core_schema.custom_error_schema(
            self.schema(), "broken_rule", custom_error_message=self.mend()
        )


@dataclass(frozen=True)
class Number(Rule[float]):
    """A number from `lowest` to `highest`. With neither, any finite number."""

    lowest: float | None = None
    highest: float | None = None

    def schema(self) -> CoreSchema:
        return core_schema.float_schema(
            ge=self.lowest, le=self.highest, allow_inf_nan=self.lowest is not None, strict=True
        )

    def mend(self) -> str:
        if self.lowest is None:
            return "give a finite number"
        return f"give one number from {self.lowest:g} to {self.highest:g}"

    def check_per_user(self, key: str, value: object, users: int) -> FloatArray:
        """A read-only array of one number per user. A single number stands for every user."""
        entries = np.array(value, dtype=object)
        if entries.ndim == 0:
            entries = np.full(users, entries)
        if entries.shape != (users,):
            raise InputError(
                f"{key} has {entries.size} entries but there are {users} users; "
                "give a flat list with one number per user"
            )
        values = np.array([self.check(f"{key}[{user}]", entries[user]) for user in range(users)])
        values.flags.writeable = False
        return values


@dataclass(frozen=True)
class Whole(Rule[int]):
    """A whole number from `lowest` to `highest`. It may be written as a float, such as 1e3."""

    lowest: int = 1
    highest: float = math.inf

    def schema(self) -> CoreSchema:
        highest = None if math.isinf(self.highest) else int(self.highest)
        in_range = core_schema.int_schema(ge=self.lowest, le=highest, strict=True)
        return core_schema.no_info_before_validator_function(_plain_int, in_range)

    def mend(self) -> str:
        if math.isinf(self.highest):
            return f"give a whole number of at least {self.lowest}"
        return f"give a whole number from {self.lowest} to {self.highest:g}"


@dataclass(frozen=True)
class OneOf(Rule[Value]):
    """One of some names or numbers."""

    choices: Collection[Value]

    def __hash__(self) -> int:
        return hash(tuple(self.choices))

    def schema(self) -> CoreSchema:
        return core_schema.literal_schema(list(self.choices))

    def mend(self) -> str:
        return f"choose one of {', '.join(map(str, self.choices))}"


@dataclass(frozen=True)
class TrueOrFalse(Rule[bool]):
    """A switch."""

    def schema(self) -> CoreSchema:
        return core_schema.bool_schema(strict=True)

    def mend(self) -> str:
        return "choose true or false"


@dataclass(frozen=True)
class Positive(Rule[float]):
    """A number above 0, and below `limit`. An int stays one, as a training is keyed by its JSON."""

    limit: float = math.inf

    def schema(self) -> CoreSchema:
        in_range = core_schema.float_schema(gt=0, lt=self.limit, strict=True)
        return core_schema.no_info_wrap_validator_function(_as_given, in_range)

    def mend(self) -> str:
        if math.isinf(self.limit):
            return "give a number above 0"
        return f"give a number above 0 and below {self.limit:g}"


@dataclass(frozen=True)
class Rising(Rule[Sequence[float]]):
    """A list of rising numbers, each of which keeps the rule `entries`."""

    entries: Rule = Positive()

    def schema(self) -> CoreSchema:
        numbers = core_schema.list_schema(self.entries.schema(), min_length=1)
        rising = core_schema.no_info_wrap_validator_function(_rising, numbers)
        return core_schema.chain_schema([_LIST_OR_TUPLE, rising])

    def mend(self) -> str:
        return (
            f"give a list, sort it upwards and drop repeats; for each entry, {self.entries.mend()}"
        )


@dataclass(frozen=True)
class SnrsDb(Rule[Sequence[float]]):
    """A list of at least `fewest` different SNRs, which stays as it was given."""

    fewest: int = 1

    def schema(self) -> CoreSchema:
        snrs = core_schema.list_schema(Number(-100, 100).schema(), min_length=self.fewest)
        different = core_schema.no_info_after_validator_function(_different, snrs)
        as_given = core_schema.no_info_wrap_validator_function(_as_given, different)
        return core_schema.chain_schema([_LIST_OR_TUPLE, as_given])

    def mend(self) -> str:
        return "give a list of different SNRs in dB, within ±100, such as [5,10]"


Finite = Annotated[float, Number()]
Count = Annotated[int, Whole(1)]
Switch = Annotated[bool, TrueOrFalse()]


def validate_fields(instance: Any, prefix: str = "") -> None:
    """Check and convert those fields of a dataclass that are annotated with a rule.

    Args:
        prefix: what stands before a field's name in the user's key, such as "codec.".
    """
    for name, adapter in _field_adapters(type(instance)).items():  # type: ignore[arg-type]
        value = _validated(adapter, getattr(instance, name), prefix + name)
        object.__setattr__(instance, name, value)


def parse(kind: type[Value], document: object) -> Value:
    """The dataclass that stored JSON holds, after its validators have migrated it.

    The InputError names the faulty key. The caller adds the file and the mend.
    """
    try:
        return _validated(_adapter(kind), document, "")  # type: ignore[arg-type]
    # A migration meets the document before its keys and types are checked.
    except KeyError as error:
        raise InputError(f"{error} is missing") from error
    except (TypeError, AttributeError, IndexError) as error:
        raise InputError("its layout is wrong") from error


def _validated(validator: TypeAdapter | SchemaValidator, value: object, key: str) -> Any:
    try:
        return validator.validate_python(value)
    except ValidationError as error:
        raise InputError(_one_line(error, key)) from None


def _one_line(error: ValidationError, key: str) -> str:
    fault = error.errors()[0]
    for step in fault["loc"]:
        key += f"[{step}]" if isinstance(step, int) else f".{step}"
    key = key.removeprefix(".")
    if fault["type"] == "missing":
        return f"{key} is missing"
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
        return f"at {key}, {cause}" if key else cause
    mend = fault["msg"].replace("Input should be", "give")
    return f"{key or 'it'} is {fault['input']!r:.80}; {mend}"


@lru_cache(maxsize=512)
def _rule_validator(rule: Rule) -> SchemaValidator:
    return SchemaValidator(rule.__get_pydantic_core_schema__())


@cache
def _adapter(kind: type) -> TypeAdapter:
    return TypeAdapter(kind)


@cache
def _field_adapters(kind: type) -> dict[str, TypeAdapter]:
    """A subclass that declares a field again, to give it another default, keeps its rule."""
    adapters = {}
    for base in reversed(kind.__mro__):
        is_ours = base.__module__.startswith("muascc.")
        for name, hint in inspect.get_annotations(base, eval_str=is_ours).items():
            if _has_rule(hint):
                adapters[name] = TypeAdapter(hint)
    return adapters


def _has_rule(hint: object) -> bool:
    return get_origin(hint) is Annotated or any(map(_has_rule, get_args(hint)))


def _plain_int(value: object) -> object:
    if isinstance(value, np.integer):
        return int(value)
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return int(value)
    return value


def _as_given(value: object, validate: core_schema.ValidatorFunctionWrapHandler) -> object:
    validate(value)
    return value


def _rising(given: Any, validate: core_schema.ValidatorFunctionWrapHandler) -> Sequence[float]:
    values = type(given)(validate(given))
    if any(low >= high for low, high in pairwise(values)):
        raise ValueError("the values do not rise")
    return values


def _different(values: list[float]) -> list[float]:
    if len(set(values)) < len(values):
        raise ValueError("a value is repeated")
    return values
