"""Results as frozen dataclasses that are their own JSON. pydantic validates those that are read."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NoReturn, Self

from pydantic import ValidatorFunctionWrapHandler, model_validator

from muascc.validation import parse


class Record(dict[str, Any]):
    """Base of a frozen dataclass that can also be read by key, and given to `json.dumps`.

    The keys are its fields. One that defaults to None is left out while it is None.
    """

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                dict.__setitem__(self, field.name, value)

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """The record that `document` holds. An InputError names a key that does not fit."""
        return parse(cls, document)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_other_keys(cls, document: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        record = validate(document)
        for key, value in document.items():
            if key not in vars(record):
                dict.setdefault(record, key, value)
        return record

    def _refuse_change(self, *_arguments: Any, **_keys: Any) -> NoReturn:
        raise TypeError(f"a {type(self).__name__} is read-only; change a copy, made by dict()")

    __setitem__ = __delitem__ = __ior__ = _refuse_change
    clear = pop = popitem = setdefault = update = _refuse_change

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would otherwise set the keys one by one.
        return _restored, (type(self), vars(self), dict(self))


def _restored(kind: type[Record], attributes: dict[str, Any], keys: dict[str, Any]) -> Record:
    record = dict.__new__(kind)
    vars(record).update(attributes)
    dict.update(record, keys)
    return record
