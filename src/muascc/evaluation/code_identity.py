"""A hash of a user's code and of what it can be seen to read, so that a change outdates results.

It follows the code's closures, defaults and globals, its objects' attributes, the user's modules
that it imports, and the files and environment variables that it names. A library counts by its
version. In doubt the hash differs, which only costs a point's time.

A point's files_read.json lists the files that the code opened, with their SHA-256. One that only
compiled code opens, as HDF5 does, is seen if its name is written out in full.
"""

import ast
import dis
import hashlib
import inspect
import io
import logging
import os
import pickle
import site
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cached_property, partial
from importlib import import_module
from importlib.util import find_spec, resolve_name
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from muascc.plugins import name_of
from muascc.storage.digests import file_digest

LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    # A cluster's modules put those of other environments on the path.
    *(folder for folder in sys.path if folder.rstrip("/").endswith("site-packages")),
)
# Code that writes names its logs too, and those are no input.
_WRITING = {"print", "write", "write_text", "writelines", "savetxt", "touch"}
_LOG_ENDINGS = ("", ".log", ".txt", ".out")


def code_digest(things: Iterable[object]) -> str:
    """Of functions, classes or objects."""
    roots = list(things)
    try:
        return _Walk(roots).digest()
    # Anything may be raised by looking into a stranger's objects.
    except Exception:
        return uuid.uuid4().hex


class _Walk:
    def __init__(self, roots: list[object]) -> None:
        self._hash, self._roots = hashlib.sha256(), roots
        # A user's package counts as theirs even where it is installed.
        self._packages = {name_of(root).partition(".")[0] for root in roots}
        self._packages -= {"muascc", "torch", "numpy", "scipy", *sys.stdlib_module_names}
        self._seen: dict[int, object] = {}
        self._names: set[str] = set()
        self._texts: set[str] = set()
        self._files: dict[str, Path] = {}
        # Of a module's or a class's values, only those count whose names some code uses.
        self._spaces: list[dict[str, object]] = []

    def digest(self) -> str:
        self._visit(self._roots)
        # A text may be a name too, as in getattr.
        while due := [
            (space, name)
            for space in self._spaces
            for name in sorted(space.keys() & (self._names | self._texts))
        ]:
            for space, name in due:
                self._visit(name, space.pop(name))
        self._add(*(file_digest(self._files[name]) for name in sorted(self._files)))
        for text in sorted(self._texts) if self._names else ():
            self._add(os.environ.get(text), *map(file_digest, self._named_files(text)))
        return self._hash.hexdigest()

    def _add(self, *plain: object) -> None:
        self._hash.update(repr(plain).encode(errors="replace"))

    def _visit(self, *values: Any) -> None:
        for value in values:
            if isinstance(value, str | Path):
                self._add(str(value))
                if 0 < len(text := str(value)) < 4096 and text.isprintable():
                    self._texts.add(text)
            elif isinstance(value, int | float | complex | bytes | range | np.generic | None):
                self._add(value)
            elif isinstance(value, tuple):
                self._add(len(value))
                self._visit(*value)
            elif id(value) not in self._seen:
                self._seen[id(value)] = value
                self._enter(value)

    def _enter(self, value: Any) -> None:
        if isinstance(value, ModuleType):
            self._module(value)
        elif isinstance(value, FunctionType):
            self._function(value)
        elif inspect.isclass(value):
            self._class(value)
        elif isinstance(value, MethodType):
            self._visit(value.__func__, value.__self__)
        elif isinstance(value, partial):
            self._visit(value.func, value.args, value.keywords)
        elif isinstance(value, property | cached_property):
            self._visit(value.fget if isinstance(value, property) else value.func)
        elif isinstance(value, np.ndarray):
            self._add(value.shape, str(value.dtype))
            self._visit(value.tolist() if value.dtype == object else value.tobytes())
        elif (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            self._visit(value.detach().cpu().to(torch.cdouble).resolve_conj().numpy())
        elif value is os.environ or isinstance(value, logging.Logger | io.IOBase):
            self._add(name_of(value))
        elif isinstance(value, Mapping):
            self._visit(*value.items())
        elif isinstance(value, list | set | frozenset):
            self._visit(tuple(value if isinstance(value, list) else sorted(value, key=repr)))
        elif "__wrapped__" in dir(value):  # as lru_cache, Numba and staticmethod leave it
            self._visit(value.__wrapped__)
        elif inspect.isbuiltin(value):
            self._add(value.__qualname__)
        else:
            self._object(value)

    def _object(self, value: Any) -> None:
        kind = type(value)
        self._visit(kind)
        if is_dataclass(value) and kind.__module__.startswith("muascc."):
            names = [field.name for field in fields(value)]
        else:
            slots = [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
            names = [*getattr(value, "__dict__", ()), *slots]
        for name in names:
            is_cache = isinstance(getattr(kind, name, None), cached_property)
            if not is_cache and not name.startswith("__"):
                self._add(name)
                self._visit(getattr(value, name, None))
        if not names:
            with suppress(pickle.PicklingError, TypeError, AttributeError):
                self._add(pickle.dumps(value))

    def _class(self, kind: type) -> None:
        self._add(name_of(kind))
        for base in kind.__mro__:
            if self._is_users(module := sys.modules.get(base.__module__), base.__module__):
                self._source(module)
                self._spaces.append(own := {k: v for k, v in vars(base).items() if k[:2] != "__"})
                methods = {k: v for k, v in vars(base).items() if inspect.isfunction(v)}
                self._visit(*methods.values())
                self._names |= {name for name, value in own.items() if inspect.isroutine(value)}

    def _function(self, function: FunctionType) -> None:
        self._add(name_of(function))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not filled yet
                self._visit(cell.cell_contents)
        name = function.__globals__.get("__name__", "")
        if not self._is_users(module := sys.modules.get(name), name):
            return
        self._source(module)
        self._visit(function.__defaults__, function.__kwdefaults__, vars(function))
        for code in _nested(function.__code__):
            self._add(code.co_code, code.co_names)
            self._visit(*(each for each in code.co_consts if not isinstance(each, CodeType)))
            self._names.update(code.co_names)
            steps = list(dis.get_instructions(code))
            for step, following in pairwise(steps):
                # A list that is only appended to is a log.
                if step.opname == "LOAD_GLOBAL" and following.argval != "append":
                    self._visit(function.__globals__.get(step.argval))
                elif step.opname == "IMPORT_NAME" and self._file_of(step.argval):
                    self._visit(import_module(step.argval))

    def _module(self, module: ModuleType) -> None:
        self._add(module.__name__)
        if self._is_users(module, module.__name__):
            self._source(module)
            self._spaces.append({k: v for k, v in vars(module).items() if k[:2] != "__"})
        else:
            top = sys.modules.get(module.__name__.partition(".")[0], module)
            self._add(str(vars(top).get("__version__")))

    def _is_users(self, module: ModuleType | None, name: str) -> bool:
        file = getattr(module, "__file__", None)
        if file is None:  # A notebook's cells have none, and neither have Python's own modules.
            return name.partition(".")[0] not in sys.stdlib_module_names
        return self._is_users_file(name, file)

    def _is_users_file(self, name: str, file: str) -> bool:
        top = name.partition(".")[0]
        return top != "muascc" and (top in self._packages or not file.startswith(LIBRARIES))

    def _source(self, module: ModuleType | None) -> None:
        if module is not None and (file := getattr(module, "__file__", None)):
            self._with_imports(module.__name__, Path(file))

    def _with_imports(self, name: str, file: Path) -> None:
        if name in self._files or not file.is_file():
            return
        self._files[name] = file
        if file.suffix == ".py":
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            for imported in _imports(file, package):
                if found := self._file_of(imported):
                    self._with_imports(imported, found)

    def _file_of(self, name: str) -> Path | None:
        """That of a module of the user's. A library is not imported to find out."""
        with suppress(ImportError, ValueError, AttributeError):
            for each in (name.partition(".")[0], name):
                if (spec := find_spec(each)) is None:
                    return None
                places = [spec.origin] if spec.has_location else spec.submodule_search_locations
                if not any(self._is_users_file(each, str(place)) for place in places or ()):
                    return None
            return Path(str(spec.origin)) if spec and spec.has_location else None
        return None

    def _named_files(self, text: str) -> list[Path]:
        if self._names & _WRITING and Path(text).suffix in _LOG_ENDINGS:
            return []
        folders = [Path(), *(self._files[name].parent for name in sorted(self._files))]
        # Unlike Path.is_file, this never raises on a name too long.
        return [each / text for each in folders if os.path.isfile(each / text)]  # noqa: PTH113


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, CodeType):
            yield from _nested(each)


def _imports(file: Path, package: str) -> Iterator[str]:
    """Every name in a file that may be an imported module, wherever the import stands."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
