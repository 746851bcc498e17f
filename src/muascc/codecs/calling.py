"""Calling a DJSCC model, which gets the SNR, the gains or its user by naming that argument."""

import inspect
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from muascc.errors import InputError
from muascc.models.precision import complex_in_single_precision
from muascc.models.protocols import Size
from muascc.phy import UnitPower
from muascc.plugins import name_of

# By an argument's name in lower case, what it asks for.
_EXTRAS = {"snr_db": "snr_db", "snr": "snr_db", "gains": "gains", "user": "user"}


class Calls:
    """A model's `encode` and `decode`, with the checks on what they return.

    Attributes:
        encoder_takes, decoder_takes: for each of "snr_db", "gains" and "user" that the method asks
            for, the name of its argument.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        for method in ("encode", "decode"):
            if not callable(getattr(model, method, None)):
                raise self.fault(
                    f"it has no method {method}; a model needs encode(images) and "
                    "decode(symbols, size)"
                )
        self._decoder_arguments = _argument_names(model.decode)
        self.encoder_takes = _extras_among(_argument_names(model.encode))
        self.decoder_takes = _extras_among(self._decoder_arguments)
        self._check_arguments("encode", [None], dict.fromkeys(self.encoder_takes.values()))
        positional, keywords = self._size_arguments((0, 0))
        keywords |= dict.fromkeys(self.decoder_takes.values())
        self._check_arguments("decode", [None, *positional], keywords)

    @property
    def constraint(self) -> UnitPower | None:
        """The one that the model was trained under, if muascc trained it."""
        constraint = getattr(self.model, "transmit_constraint", None)
        if not isinstance(constraint, UnitPower | None):
            raise self.fault(
                f"its constraint is {constraint!r:.80}; give one such as PeakPower(papr_db=3), or "
                "an instance of your own subclass of muascc.phy.UnitPower"
            )
        return constraint

    def encode(self, images: Tensor, **extras: object) -> Tensor:
        """Complex symbols, in the model's own shape and at its own power."""
        arguments = self._arguments_for(self.encoder_takes, extras)
        with complex_in_single_precision(images.device):
            symbols = self.model.encode(self._in_its_type(images), **arguments)
        is_complex = isinstance(symbols, Tensor) and symbols.is_complex() and symbols.ndim > 1
        if not is_complex or len(symbols) != len(images):
            raise self.fault(
                "encode must return a complex tensor with one row for each image; "
                "pair real values with torch.complex"
            )
        if not symbols.numel():
            raise self.fault("encode returned no symbols")
        return symbols.to(torch.complex64)

    def decode(
        self, symbols: Tensor, size: Size, users: int | None = None, **extras: object
    ) -> Tensor:
        """Images, (batch, 3, rows, columns), or those of several `users` along a second axis."""
        arguments = self._arguments_for(self.decoder_takes, extras)
        positional, keywords = self._size_arguments(size)
        with complex_in_single_precision(symbols.device):
            images = self.model.decode(
                self._in_its_type(symbols), *positional, **keywords, **arguments
            )
        leading = (len(symbols), 3) if users is None else (len(symbols), users, 3)
        if not isinstance(images, Tensor) or images.shape[:-2] != leading:
            raise self.fault(f"decode must return a tensor of shape {(*leading, *size)}")
        return images.float()

    def fault(self, cause: str) -> InputError:
        """An error that names the model."""
        return InputError(f"{name_of(self.model)}: {cause}")

    def _size_arguments(self, size: Size) -> tuple[list[Size], dict[str, Any]]:
        """The size as the second argument of `decode`, or else by the name that it has there."""
        extras = self.decoder_takes.values()
        later_names = self._decoder_arguments[1:]
        if not later_names or later_names[0] not in extras:
            return [size], {}
        # As in decode(symbols, snr_db, size), or in one that needs no size.
        size_names = [name for name in later_names if name not in extras]
        return [], dict.fromkeys(size_names[:1], size)

    def _check_arguments(
        self, method: str, positional: list[Any], keywords: dict[str, Any]
    ) -> None:
        if not _argument_names(getattr(self.model, method)):
            return
        try:
            inspect.signature(getattr(self.model, method)).bind(*positional, **keywords)
        except TypeError as error:
            raise self.fault(
                f"{method} cannot be called ({error}); write encode(images) and decode(symbols, "
                "size), and name any further argument snr_db, gains or user, or give it a default"
            ) from error

    def _arguments_for(self, takes: dict[str, str], extras: dict[str, object]) -> dict[str, object]:
        arguments = {name: extras[extra] for extra, name in takes.items() if extra in extras}
        for name, value in arguments.items():
            if isinstance(value, Tensor):
                arguments[name] = self._in_its_type(value)
        return arguments

    def _in_its_type(self, values: Tensor) -> Tensor:
        """A copy, which the model may change."""
        parameters = self.model.parameters() if isinstance(self.model, torch.nn.Module) else ()
        if any(parameter.dtype == torch.float64 for parameter in parameters):
            return values.to(torch.complex128 if values.is_complex() else torch.float64, copy=True)
        return values.clone()


def _argument_names(method: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(method).parameters)
    except ValueError:  # TorchScript's methods have no signature.
        return []


def _extras_among(names: list[str]) -> dict[str, str]:
    return {_EXTRAS[name.lower()]: name for name in names[1:] if name.lower() in _EXTRAS}
