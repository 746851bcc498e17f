"""DJSCC models, ours and user-defined ones: trying one out, and holding it to its promises.

A model that gives the same power for unlike pictures normalises itself, so our scale is undone
before its `decode`. One that fails at a size, or returns another, has its input padded to the first
of the `padded_sizes` that works.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import NamedTuple, Self

import torch
from torch import Tensor

from muascc.codecs.calling import Calls
from muascc.codecs.leaks import check_keeps_nothing, unlike_pictures
from muascc.codecs.padding import pad_to, padded_sizes
from muascc.codecs.trained import training_of
from muascc.codecs.transceiver import Arrival, Signal, Transceiver
from muascc.data.pictures import size_of
from muascc.errors import InputError
from muascc.models.adaptive_djscc.codec import DjsccCodec
from muascc.models.copies import copy_of
from muascc.models.metrics import displayable
from muascc.models.protocols import AnalogCodec, Size
from muascc.phy import AWGN, UnitPower
from muascc.phy.output import shaped_like
from muascc.plugins import evaluating, name_of
from muascc.tasks.task import Received

# A decoder may give back a border of so many pixels more, whatever it is given.
_MOST_BORDER = 8
# With no noise, at most this share of a picture's values may lie further than so far from [0, 1].
_MOST_OUTSIDE, _OVERSHOOT = 0.05, 0.25
# The ε under a model's root leaves a nearly grey picture with less power than the others.
_SAME_POWER, _FAINTEST = 2e-3, 0.9
# The attributes that a model hands on to what its `at_ratio` gives.
_SET_BY_TRAINING = ("transmit_constraint", "muascc_training")

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class AnalogTransceiver(Transceiver):
    """A DJSCC model on a `device`.

    Attributes:
        snr_db: the planned one, for an encoder that takes it.
        gain: that the images are going to meet, for an encoder that takes gains.
    """

    model: "CheckedAnalog"
    device: torch.device | str = "cpu"
    snr_db: float = 0.0
    gain: complex = 1

    is_analog = True

    def encode(self, images: Tensor) -> Sequence[Signal]:
        return self.model.encode(images.to(self.device), self.snr_db, self.gain).split(1)

    def decode(self, arrivals: Sequence[Arrival], size: Size) -> Received:
        def shared_by_batch(arrival: Arrival) -> tuple[float | None, int]:
            met_db = arrival.snr_db if self.model.decoder_knows_snr else None
            return met_db, 0 if arrival.gains is None else len(arrival.gains)

        decoded = []
        for (met_db, gain_count), run in groupby(arrivals, shared_by_batch):
            batch = list(run)
            symbols = torch.cat([torch.as_tensor(arrival.signal) for arrival in batch])
            gains = None
            if gain_count:
                gains = torch.stack([torch.as_tensor(arrival.gains) for arrival in batch])
            symbols = symbols.to(self.device)
            decoded.append(self.model.decode(symbols, size, self.snr_db, met_db, gains))
        images = torch.cat(decoded)
        # Our model shows an image whose header is lost as plain grey.
        lost = (images == 0.5).flatten(1).all(dim=1).tolist()
        return Received(displayable(images[:1] if all(lost) else images), lost=lost)

    def at(self, bits: float | None, snr_db: float) -> Self:
        return replace(self, snr_db=snr_db) if self.model.knows_snr else self

    def at_ratio(self, bandwidth_ratio: float) -> Self:
        checked = self.model.at_ratio(bandwidth_ratio, self.device)
        return self if checked is self.model else replace(self, model=checked)

    def fixed_ratio(self, size: Size) -> float | None:
        """The bandwidth ratio at which it sends images of this size. None if it takes any."""
        if hasattr(self.model.model, "at_ratio"):
            return None
        return self.tried_out(size).symbols / (3 * math.prod(size))

    def tried_out(self, size: Size) -> "Fit":
        """How it takes images of this size. Only the first call runs the model."""
        return self.model.fit(size, self.snr_db, torch.device(self.device))


class Fit(NamedTuple):
    """How a model takes pictures of one size.

    Attributes:
        size: that they are padded to, at which it gives back what it is given.
        gain: the amplitude that its decoder expects.
        singly: whether it normalises over a whole batch, and so must see one picture at a time.
        symbols: that it sends for one. They are not counted for our own model.
    """

    size: Size
    gain: float
    singly: bool
    symbols: int = 0


class CheckedAnalog(torch.nn.Module):
    """A model whose symbols have unit mean power in each picture. It runs in eval mode, on copies.

    At each new size it is first tried on made-up pictures with no noise, which show the padding
    that it needs, whether it normalises its own power, and the range of its pictures.

    Attributes:
        knows_snr: whether its encoder takes the SNR, so that its symbols depend on that.
        decoder_knows_snr: whether its decoder does, so that a batch must have met one SNR.
        encoder_takes_gains, decoder_takes_gains: whether they ask for the channel's gains.
    """

    def __init__(self, model: AnalogCodec) -> None:
        super().__init__()
        self.model = model
        self._fits: dict[tuple[Size, float | None], Fit] = {}
        self._by_ratio: dict[float, CheckedAnalog] = {}
        self._calls = Calls(model)
        self.knows_snr = "snr_db" in self._calls.encoder_takes
        self.decoder_knows_snr = "snr_db" in self._calls.decoder_takes
        self.encoder_takes_gains = "gains" in self._calls.encoder_takes
        self.decoder_takes_gains = "gains" in self._calls.decoder_takes

    @property
    def may_be_spread(self) -> bool:
        """Whether SC-FDMA may turn a channel whose gains vary within an image into a flat one.

        A model that was made for such gains must meet them, and a DFT would undo any constraint
        but the mean power.
        """
        constraint = self._calls.constraint
        if self.decoder_takes_gains:
            return False
        if constraint is None:
            return True
        training = training_of(self.model)
        return type(constraint) is UnitPower and training is not None and training.had_one_gain

    @classmethod
    def on(cls, model: AnalogCodec, device: torch.device | str) -> "CheckedAnalog":
        """For work on `device`. A model that must be moved there is copied first."""
        checked, place = cls(model), torch.empty(0, device=device).device
        if all(each.device == place for each in chain(checked.parameters(), checked.buffers())):
            return checked
        return cls(copy_of(model)).to(place)

    def at_ratio(self, bandwidth_ratio: float, device: torch.device | str) -> "CheckedAnalog":
        """What the model's own `at_ratio` gives, if it has one."""
        model_at = getattr(self.model, "at_ratio", None)
        if model_at is None:
            return self
        if bandwidth_ratio not in self._by_ratio:
            model = model_at(bandwidth_ratio)
            for name in _SET_BY_TRAINING:
                if hasattr(self.model, name):
                    setattr(model, name, getattr(self.model, name))
            self._by_ratio[bandwidth_ratio] = self.on(model, device)
        return self._by_ratio[bandwidth_ratio]

    def train(self, mode: bool = True) -> "CheckedAnalog":
        return self

    def encode(self, images: Tensor, snr_db: float, gain: complex = 1) -> Tensor:
        """Complex symbols, in the model's own shape and within its constraint."""
        fit = self.fit(size_of(images), snr_db, images.device)
        padded = pad_to(images, fit.size)
        parts = padded.split(1) if fit.singly else [padded]
        symbols = torch.cat([self._encode(part, snr_db, gain) for part in parts])
        return (self._calls.constraint or UnitPower())(symbols)

    def decode(
        self,
        symbols: Tensor,
        size: Size,
        snr_db: float,
        met_db: float | None = None,
        gains: Tensor | None = None,
    ) -> Tensor:
        """Images, (batch, 3, height, width).

        Args:
            snr_db, met_db: the SNR that `encode` was told, and the one that the symbols met.
            gains: (batch, 1) or (batch, symbols), for a decoder that takes them. None is 1.
        """
        fit = self.fit(size, snr_db, symbols.device)
        told_db = snr_db if met_db is None else met_db
        images = self._decode(symbols * fit.gain, fit.size, told_db, gains)
        if not _covers(images, fit.size):
            raise self._fault(f"decode must return a tensor of shape {(len(symbols), 3, *size)}")
        return images[..., : size[0], : size[1]]

    def forward(self, images: Tensor, snr_db: Tensor) -> Tensor:
        """What a receiver makes of `images` at an SNR for each, (batch, 1)."""
        if len(images) > 1 and (self.knows_snr or self.decoder_knows_snr):
            return torch.cat(list(map(self, images.split(1), snr_db.split(1))))
        symbols = self.encode(images, first := float(snr_db[0]))
        received = AWGN(snr_db)(symbols).symbols
        return self.decode(received, size_of(images), first)

    def fit(self, size: Size, snr_db: float, device: torch.device) -> Fit:
        """What a trial at this size shows. It is made once."""
        if type(self.model) is DjsccCodec:
            return Fit(size, 1.0, False)  # A trial would find this, in the time of four pictures.
        if (key := (size, snr_db if self.knows_snr else None)) not in self._fits:
            with torch.random.fork_rng(devices=[]):
                self._fits[key] = fit = self._try_out(size, snr_db, device)
            if fit.gain != 1 and len(self._fits) == 1:
                log.info(
                    "%s normalises its symbols to a power of %.4g; they are sent at 1, and scaled "
                    "back for its decoder",
                    *(name_of(self.model), fit.gain**2),
                )
        return self._fits[key]

    def _try_out(self, size: Size, snr_db: float, device: torch.device) -> Fit:
        failures: list[Exception] = []
        bordered: list[tuple[Fit, Tensor]] = []
        for padded in padded_sizes(size):
            try:
                fit, shown = self._trial(padded, snr_db, device)
            except InputError:
                raise
            # A size that a network cannot take shows as any of these.
            except (RuntimeError, ValueError, AssertionError) as error:
                failures.append(error)
                continue
            if size_of(shown) == padded:
                self._check_range(shown)
                return fit
            if _covers(shown, padded):
                bordered.append((fit, shown))
            cause = f"decode returned {size_of(shown)} for a picture of {padded}"
            failures.append(self._fault(f"{cause}, and no padding mends that; return its size"))
        if not bordered:
            raise failures[0]
        self._check_range(bordered[0][1])
        return bordered[0][0]

    def _trial(self, size: Size, snr_db: float, device: torch.device) -> tuple[Fit, Tensor]:
        pictures = unlike_pictures(size).to(device)
        sent = [self._encode(picture, snr_db) for picture in pictures.split(1)]
        powers = [_energies(symbols).item() / symbols.numel() for symbols in sent]
        gain, singly = 1.0, False
        ramp, grey, noise = powers
        is_alike = abs(ramp - noise) < ramp * _SAME_POWER
        # The decoder of a model that we trained has only ever seen symbols of unit power.
        is_ours = self._calls.constraint is not None
        if is_alike and not is_ours and _FAINTEST < grey / ramp < 1 + _SAME_POWER:
            together = _energies(self._encode(pictures, snr_db))
            singly = bool(together.max() > together.min() * (1 + _SAME_POWER))
            gain = 1.0 if abs(powers[0] - 1) < _SAME_POWER else math.sqrt(powers[0])
        symbols = sent[0] * (gain / math.sqrt(max(powers[0], 1e-30)))
        if self._calls.constraint is not None:
            symbols = self._calls.constraint(symbols)
        if not self._fits:
            check_keeps_nothing(
                self._calls,
                pictures,
                lambda images: self._encode(images, snr_db),
                lambda: self._decode(symbols, size, snr_db),
            )
        shown = self._decode(symbols, size, snr_db)
        return Fit(size, gain, singly, symbols.numel()), shown

    def _check_range(self, images: Tensor) -> None:
        if ((images - 0.5).abs() > 0.5 + _OVERSHOOT).float().mean() > _MOST_OUTSIDE:
            raise self._fault(
                f"decode returned values from {images.min():.3g} to {images.max():.3g} with no "
                "noise; return pictures in the range [0, 1], not [−1, 1] or 0 to 255"
            )

    def _encode(self, images: Tensor, snr_db: float, gain: complex = 1) -> Tensor:
        gains = torch.full((len(images), 1), gain, dtype=torch.complex64, device=images.device)
        with evaluating(self.model), torch.no_grad():
            symbols = self._calls.encode(images, snr_db=float(snr_db), gains=gains, user=0)
        if not _energies(symbols).isfinite().all():
            raise self._fault("encode returned NaN or infinity")
        return symbols

    def _decode(
        self, symbols: Tensor, size: Size, snr_db: float, gains: Tensor | None = None
    ) -> Tensor:
        if gains is None:
            gains = symbols.new_ones(len(symbols), 1)
        gains = shaped_like(symbols, gains.to(symbols.device))
        with evaluating(self.model), torch.no_grad():
            images = self._calls.decode(symbols, size, snr_db=float(snr_db), gains=gains, user=0)
        if not images.isfinite().all():
            raise self._fault("decode returned NaN or infinity; return the range [0, 1]")
        return images

    def _fault(self, cause: str) -> InputError:
        return self._calls.fault(cause)


def _covers(images: Tensor, size: Size) -> bool:
    return all(
        0 <= got - due <= _MOST_BORDER for got, due in zip(size_of(images), size, strict=True)
    )


def _energies(symbols: Tensor) -> Tensor:
    return torch.view_as_real(symbols.resolve_conj()).flatten(1).square().sum(dim=1)
