"""A user's model, loss and optimiser as the plain settings that a training's folder is bound to."""

import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from muascc.plugins import name_of, source_digest
from muascc.storage.digests import run_key
from muascc.tasks.task import held_values
from muascc.training.end_to_end.losses import Losses

_LIBRARIES = Path(sysconfig.get_path("purelib"))
_SHORT = 12


def model_settings(model: nn.Module) -> dict[str, Any]:
    """Its class, its layers, and the plain arguments that it keeps as attributes."""
    settings: dict[str, Any] = {"class": name_of(model)}
    for name in inspect.signature(type(model).__init__).parameters:
        value = vars(model).get(name)
        if isinstance(value, str | int | float):
            settings[name] = repr(value)
    shapes = {
        name: [list(parameter.shape), parameter.requires_grad]
        for name, parameter in model.named_parameters()
    }
    return settings | {"layers": run_key(_text_of(model), shapes)[:_SHORT]}


def weights_digest(tensors: Mapping[str, Tensor]) -> str:
    """A hash of a model's state, or of the tensors in its file."""
    digest = hashlib.sha256()
    for name in sorted(tensors):
        values = tensors[name].cpu().resolve_conj().contiguous().flatten()
        digest.update(values.view(torch.uint8).numpy().tobytes())
    return digest.hexdigest()[:_SHORT]


def initial_weights(model: nn.Module, is_new: bool) -> dict[str, Any]:
    """The digest of its weights, and whether they are a random start.

    The model remembers that, since it gets the same weights back when a training is cut off.
    """
    digest = weights_digest(model.state_dict())
    if is_new:
        model.muascc_random_start = digest  # type: ignore[assignment]
    return {"digest": digest, "random": getattr(model, "muascc_random_start", None) == digest}


def is_newly_built(model: nn.Module, instance: nn.Module | None) -> bool:
    """Whether nothing is known to have written to its weights since its constructor.

    PyTorch counts the writes to each tensor. Those of a new `instance` of the class are the
    constructor's. Where there is none, only the one write of PyTorch's own layers is accepted.
    """
    if hasattr(model, "transmit_constraint") and not hasattr(instance, "transmit_constraint"):
        return False
    writes = _write_counts(model)
    if instance is None:
        return max(writes, default=1) == 1
    return writes == _write_counts(instance)


def _write_counts(model: nn.Module) -> list[int]:
    """A lazy layer's parameters are not written before its first call."""
    parameters = filterfalse(nn.parameter.is_lazy, model.parameters())
    return [parameter._version for parameter in parameters]


def loss_settings(losses: Losses) -> dict[str, dict[str, Any]]:
    """For each user, its tasks with their weights, and the values that user-defined ones hold."""
    settings = {}
    for user, terms in enumerate(losses.terms, start=1):
        entries = [[part_settings(term.task), term.weight] for term in terms]
        settings[f"user {user}"] = {"tasks": entries, "weight": losses.user_weights[user - 1]}
    return settings


def part_settings(part: Any) -> Any:
    """A task, a loss function or an optimiser, by its name and the values that it holds."""
    if isinstance(part, str):
        return part
    if isinstance(part, partial):
        return _text_of(part)
    if inspect.isclass(part):
        return name_of(part)
    if inspect.isfunction(part):
        variables = inspect.getclosurevars(part)
        used = {**variables.globals, **variables.nonlocals}
        numbers = {name: value for name, value in used.items() if isinstance(value, int | float)}
        return [name_of(part), _text_of(numbers), _text_of(part.__defaults__)]
    values = held_values(part)
    if isinstance(part, nn.Module):
        values = {name: digest for name, digest in values.items() if not name.startswith("_")}
        values["weights"] = weights_digest(part.state_dict())
    values.pop("training", None)
    return [name_of(part), values]


def source_digests(model: nn.Module, parts: Iterable[object]) -> dict[str, str]:
    """By module, a hash of the user's code behind the model, its layers and the other `parts`.

    Installed libraries and muascc are left out, so that a training goes on after an upgrade.
    """
    definitions: list[Any] = []
    for part in [*model.modules(), *parts]:
        if inspect.isfunction(part) or inspect.isclass(part):
            definitions.append(part)
        else:
            definitions += type(part).__mro__
    texts: dict[str, set[str]] = {}
    for definition in dict.fromkeys(definitions):
        if definition is type(model) or _is_user_defined(definition):
            texts.setdefault(definition.__module__, set()).update(_sources_of(definition))
    return {module: run_key(sorted(sources))[:_SHORT] for module, sources in texts.items()}


def _is_user_defined(definition: Any) -> bool:
    package = definition.__module__.partition(".")[0]
    if package in ("muascc", "torch") or package in sys.stdlib_module_names:
        return False
    file = getattr(inspect.getmodule(definition), "__file__", None)
    return file is None or not Path(file).is_relative_to(_LIBRARIES)


def _sources_of(definition: Any) -> list[str]:
    """The hash of its file. A class in a notebook has none, so its methods' text stands in."""
    digest = source_digest(definition)
    if digest is not None:
        return [digest]
    sources = []
    for method in filter(inspect.isfunction, vars(definition).values()):
        with suppress(OSError):
            sources.append(inspect.getsource(method))
    return sources


def _text_of(value: object) -> str:
    """Its repr, without the addresses that differ from run to run."""
    return re.sub(" at 0x[0-9a-f]+", "", repr(value))
