"""Results as frozen dataclasses that are their own JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints


def _with_fields(name: str) -> Any:
    def change(record: Any, *arguments: Any, **keys: Any) -> Any:
        found = getattr(dict, name)(record, *arguments, **keys)
        vars(record).update({field.name: record.get(field.name) for field in fields(record)})
        return found

    return change


class Record(dict[str, Any]):
    """Base of a frozen dataclass that can also be read by key, and given to `json.dumps`.

    The keys are its fields. One that defaults to None is left out while it is None. The two
    never disagree: changing a key changes its field, which is None once the key is gone.
    """

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            if (value := getattr(self, field.name)) is not None or field.default is not None:
                dict.__setitem__(self, field.name, value)

    __setitem__, __delitem__, __ior__, clear, pop, popitem, setdefault, update = map(
        _with_fields,
        (
            "__setitem__",
            "__delitem__",
            "__ior__",
            "clear",
            "pop",
            "popitem",
            "setdefault",
            "update",
        ),
    )

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """The record that `document` holds, whose other keys stay. TypeError if it does not fit."""
        if not isinstance(document, Mapping):
            raise TypeError(f"{cls.__name__} is a {type(document).__name__}")
        given = {}
        for name, (kind, required) in _layout(cls).items():
            if name in document:
                given[name] = _read(kind, document[name])
            elif required:
                raise TypeError(f"{name} is missing")
        record = cls(**given)
        others = document.keys() - _layout(cls).keys() - record.keys()
        dict.update(record, {key: document[key] for key in others})
        return record


@cache
def _layout(record: type) -> dict[str, tuple[Any, bool]]:
    hints = get_type_hints(record)
    return {
        field.name: (hints[field.name], field.default is field.default_factory is MISSING)
        for field in fields(record)
    }


def _read(kind: Any, value: Any) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None and NoneType in arguments else _read(arguments[0], value)
    if origin in (list, Sequence) and isinstance(value, list | tuple):
        return [_read(arguments[0], entry) for entry in value]
    if origin in (dict, Mapping) and isinstance(value, Mapping):
        return {key: _read(arguments[1], entry) for key, entry in value.items()}
    if origin is None and kind is not Any and issubclass(kind, Record):
        return kind.from_json(value)
    if kind is Any or (
        origin is None and isinstance(value, int | float if kind is float else kind)
    ):
        return value
    raise TypeError(f"{value!r:.40} stands where {getattr(kind, '__name__', kind)} belongs")
