"""A researcher's own code: found by its name, as `my_module.my_name`, and run in eval mode."""

import hashlib
import inspect
import pkgutil
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from muascc.errors import InputError

_MOST_HELD = 256
_LAYERS = ("_modules", "_parameters", "_buffers")


def search_current_folder() -> None:
    """Let imports find modules in the current folder, after all that is installed."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)


def find_named(key: str, name: str) -> object:
    """The function or class that the setting `key` names. A fault in its module is passed on."""
    search_current_folder()
    try:
        return pkgutil.resolve_name(name)
    except ModuleNotFoundError as error:
        if not name.startswith(error.name or name):
            raise
        cause = f"there is no {error.name}.py here, and no such package is installed"
    except AttributeError as error:
        if error.name is None or error.name not in name.replace(":", ".").split("."):
            raise
        cause = str(error)
    except ValueError as error:
        if not str(error).startswith("invalid format"):
            raise
        cause = "that is not a Python name"
    raise InputError(f"{key} is {name!r}, but {cause}; write it as my_module.my_name")


def build(target: Mapping[str, Any], **changes: object) -> Any:
    """Call a config's `_target_` with its other keys. Errors in what it is given stay ours."""
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    if not isinstance(name := target.get("_target_"), str):
        raise InputError(f"{dict(target)} has no _target_; give one as my_module.my_name")
    find_named("_target_", name)
    try:
        return instantiate(target, **{"_convert_": "all"} | changes)
    except InstantiationException as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        if isinstance(error.__cause__, TypeError) and "unexpected keyword" in str(error.__cause__):
            raise InputError(f"{name} cannot take its settings: {error.__cause__}") from error
        raise


def names_in(given: object) -> list[str]:
    """The names of the code in a setting, which gives it as text, by `_target_` or as objects."""
    if given is None:
        return []
    if isinstance(given, str):
        return [given]
    if isinstance(given, Mapping):
        return names_in(given.get("_target_"))
    if isinstance(given, list | tuple):
        return [name for entry in given for name in names_in(entry)]
    return [name_of(given)]


def made_parts(key: str, given: object, is_part: Callable[[object], bool]) -> list[Any]:
    """The objects that the setting `key` stands for, such as codecs or tasks.

    Args:
        given: one, a list, or a class or function that makes either without arguments. It may be
            named as "my_module.my_name", or by a `_target_` with arguments.
        is_part: tells a part that can be called from a function that makes one.
    """
    if isinstance(given, str):
        given = find_named(key, given)
    elif isinstance(given, Mapping):
        given = build(given)
    if inspect.isclass(given) or (callable(given) and not is_part(given)):
        try:
            inspect.signature(given).bind()
        except TypeError as error:
            raise InputError(
                f"{key} names {name_of(given)}, which cannot be called as it is ({error}); "
                "name an object, a list of them, or a function that makes one"
            ) from error
        given = given()
    if isinstance(given, list | tuple) and given:
        return [part for each in given for part in made_parts(key, each, is_part)]
    return [given]


@contextmanager
def evaluating(part: object) -> Iterator[None]:
    """Put the PyTorch modules that `part` is or holds in eval mode, and then back as they were."""
    networks = list(networks_in(part))
    modes = {inner: inner.training for top in networks for inner in top.modules()}
    try:
        for top in networks:
            top.eval()
        yield
    finally:
        for inner, mode in modes.items():
            inner.training = mode


@contextmanager
def frozen(part: object, device: Any) -> Iterator[None]:
    """As `evaluating`, with the modules moved to `device`. Their weights get no gradient."""
    networks = [network.to(device) for network in networks_in(part)]
    weights = [weight for top in networks for weight in top.parameters() if weight.requires_grad]
    try:
        for weight in weights:
            weight.requires_grad_(False)
        with evaluating(part):
            yield
    finally:
        for weight in weights:
            weight.requires_grad_(True)


def networks_in(part: Any, depth: int = 4) -> Iterator[Any]:
    """The PyTorch modules that `part` is or holds."""
    if (torch := sys.modules.get("torch")) is None or inspect.ismodule(part):
        return
    if isinstance(part, torch.nn.Module):
        yield part
    for each in islice(_held(part), _MOST_HELD) if depth else ():
        yield from networks_in(each, depth - 1)


def _held(part: Any) -> Iterator[Any]:
    """What an object's code can reach in one step. A network's layers go with the network."""
    if isinstance(part, list | tuple | Mapping):
        yield from part.values() if isinstance(part, Mapping) else part
    elif isinstance(part, partial):
        yield from (part.func, *part.args, *part.keywords.values())
    elif inspect.ismethod(part):
        yield part.__self__
    elif inspect.isfunction(part):
        if _is_a_strangers(part):
            yield from map(part.__globals__.get, part.__code__.co_names)
            for cell in part.__closure__ or ():
                with suppress(ValueError):  # not filled yet
                    yield cell.cell_contents
        yield getattr(part, "__wrapped__", None)
    elif not inspect.isclass(part):
        yield from (v for k, v in getattr(part, "__dict__", {}).items() if k not in _LAYERS)
        for base in filter(_is_a_strangers, type(part).__mro__):
            for name, value in vars(base).items():
                yield getattr(part, name, None) if inspect.ismemberdescriptor(value) else value


def _is_a_strangers(code: object) -> bool:
    top = str(getattr(code, "__module__", "")).partition(".")[0]
    return top not in ("muascc", "torch", "numpy") and top not in sys.stdlib_module_names


def name_of(thing: object) -> str:
    """`my_module.my_name` of a function or a class, or of an object's class."""
    while hasattr(thing, "func"):  # functools.partial
        thing = thing.func
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__qualname__}"


def source_digest(thing: object) -> str | None:
    """A hash of the code that defines `thing`, so that editing it outdates its results."""
    while hasattr(thing, "func"):
        thing = thing.func
    file = getattr(inspect.getmodule(thing), "__file__", None)
    if file is not None and Path(file).is_file():
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    try:
        return hashlib.sha256(inspect.getsource(thing).encode()).hexdigest()  # type: ignore[arg-type]
    except (OSError, TypeError):
        return None
