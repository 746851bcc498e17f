"""The Python names that the manual of the last release shows, on which users' programs rely."""

import pkgutil
from dataclasses import fields, is_dataclass
from pathlib import Path

NAMES = Path(__file__).parents[1] / "cases" / "documented_names.txt"


def resolves(name):
    owner_name, _, attribute = name.rpartition(".")
    owner = pkgutil.resolve_name(owner_name)
    if is_dataclass(owner) and attribute in [field.name for field in fields(owner)]:
        return True
    return hasattr(owner, attribute)


def test_every_documented_name_resolves():
    assert [name for name in NAMES.read_text().split() if not resolves(name)] == []
