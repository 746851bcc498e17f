"""A rung: one source rate of a codec, with its distortion against the bit error rate."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Annotated, Any

from pydantic import field_validator

from muascc.distortion.curves import Logistic, MeasuredCurve, fit_logistic, largest_error
from muascc.errors import InputError
from muascc.validation import Finite, OneOf, validate_fields

RECEIVERS = ("read_on", "stop", "lose")


@dataclass(frozen=True)
class RungCodec:
    """What makes a rung's streams, as far as a simulation must know it.

    Attributes:
        kind: "hyperprior", "variable_rate", "features", "hevc", "pillow", "compressai", "djscc",
            "adaptive_djscc", "user_codec" and "trained" (a user-defined codec and DJSCC model whose
            files the table names), or "own".
        receiver: what follows damage. It may "read_on" through errors, "stop" at the first and
            fill in the rest, or "lose" the picture.
        budget: whether no stream is longer than the rung's bits. Otherwise those are a mean.
        arguments: plain JSON that makes the codec, such as a quality.
    """

    kind: str
    receiver: Annotated[str, OneOf(RECEIVERS)]
    budget: bool = False
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        validate_fields(self, "codec.")


@dataclass(frozen=True)
class Rung:
    """One source rate, and how its distortion grows with bit errors.

    Attributes:
        source_bits: R_s, the mean length of an image's bitstream.
        logistic: the fitted curve.
        measured: the points it was fitted to, where the table has them. Where a ladder's rungs were
            fitted together, they are that fit.
        details: plain JSON about the codec, such as its weights' hashes.
        codec: what makes its streams, where it was measured here.
        raw: the points before that fit, if it was measured itself. Nothing is planned on them.
    """

    source_bits: Finite
    logistic: Logistic
    measured: MeasuredCurve | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    codec: RungCodec | None = None
    raw: MeasuredCurve | None = None

    def __post_init__(self) -> None:
        validate_fields(self)
        if self.source_bits <= 0:
            raise InputError(f"source_bits is {self.source_bits:g}; give bits per image, above 0")
        if self.logistic.d_source < 0:
            raise InputError(
                f"d_source is {self.logistic.d_source:g}; give a distortion, 0 or more"
            )

    @field_validator("details", mode="before")
    @classmethod
    def _null_is_empty(cls, details: Any) -> Any:
        return details or {}

    @classmethod
    def fitted(
        cls,
        source_bits: float,
        measured: MeasuredCurve,
        details: Mapping[str, Any] | None = None,
        codec: RungCodec | None = None,
    ) -> "Rung":
        """A rung whose logistic is fitted to `measured`."""
        return cls(source_bits, fit_logistic(measured), measured, details or {}, codec)

    @property
    def fit_error(self) -> float | None:
        """The logistic's largest error at the measured points, if there are any."""
        return None if self.measured is None else largest_error(self.logistic, self.measured)

    @property
    def clean_distortion(self) -> float:
        """The distortion with no bit errors: measured where it was, and otherwise the fit's."""
        return self.logistic.d_source if self.measured is None else self.measured.clean

    def curve(self, kind: str) -> Logistic | MeasuredCurve:
        """The "logistic" or the "measured" curve."""
        if kind == "logistic":
            return self.logistic
        if kind != "measured":
            raise InputError(f"curves is {kind!r}; choose logistic or measured")
        if self.measured is None:
            raise InputError(
                f"curves is measured, but the rung of {self.source_bits:g} bits has fitted "
                "parameters only; choose logistic, or give a table with raw points"
            )
        return self.measured

    def scaled(self, factor: float) -> "Rung":
        """For pictures of `factor` times the pixels, whose stream so many errors harm as much.

        Features keep their bits, as their backbone sees the same square.
        """
        if self.codec is not None and self.codec.kind == "features":
            return self

        def thinned(curve: MeasuredCurve) -> MeasuredCurve:
            # The odds are divided, so that rates stay in order and ½ stays ½.
            bers = (b / (factor * (1 - 2 * b) + 2 * b) if b < 0.5 else b for b in curve.ber)
            return replace(curve, ber=tuple(bers))

        details = dict(self.details)
        if "mse" in details:
            details["mse"] = asdict(thinned(MeasuredCurve(**details["mse"])))
        return replace(
            self,
            source_bits=self.source_bits * factor,
            logistic=replace(self.logistic, midpoint=self.logistic.midpoint - math.log10(factor)),
            measured=None if self.measured is None else thinned(self.measured),
            raw=None if self.raw is None else thinned(self.raw),
            details=details,
        )
