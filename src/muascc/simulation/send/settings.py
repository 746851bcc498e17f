"""What a user may choose about the single-link experiment, and what it finds."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product, starmap
from statistics import median_high
from typing import NamedTuple

import numpy as np

from muascc.coding.link import QAM_NAMES
from muascc.coding.nr.link import LONGEST, SHORTEST
from muascc.coding.nr.sizes import HIGHEST_RATE
from muascc.errors import InputError
from muascc.models.variable_rate.layering import MOST_LAYERS
from muascc.radio.channels import check_delay_spread
from muascc.radio.limits import MAX_SUBBANDS
from muascc.storage.records import Record
from muascc.tasks.metrics import MetricLabel
from muascc.validation import Number, OneOf, TrueOrFalse, Whole

CHANNELS = ("awgn", "rayleigh", "fast-rayleigh", *(f"tdl-{profile}" for profile in "abcde"))

USUAL_RATIO = 0.0356


class Setting(NamedTuple):
    """One point of the curves."""

    ratio: float
    snr_db: float


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """The flags of `muascc-send`.

    Attributes:
        snr_db: Es/N0, on average if the channel fades.
        bandwidth_ratio: channel uses for each colour value; one number, or several. None is the
            ratios of the DJSCC models that have a fixed one, or else 0.0356.
        channel: "awgn"; "rayleigh", with one gain for each picture; "fast-rayleigh", with one for
            each symbol; or "tdl-a" to "tdl-e", with one for each picture and subcarrier. Only the
            receiver knows them.
        mode: one modulation and code rate at every SNR, such as "16qam-1/2".
        blocklength: symbols in a packet. None takes whichever carries most.
        damage: the share of pictures that a mode may damage; None is 0.01, or 0.1 where a whole
            picture fades.
        repeats: how many times each picture is sent.
        delay_spread_ns, subcarriers, subcarrier_spacing_khz: of a TDL channel.
        design_snr_db: the SNR that the sender believes in, and makes all of its choices for.
        metric: tasks, as `measure` takes them. MS-SSIM and PSNR are always found too.
        cross: a ratio and an SNR. Only the two curves through that point are sent, and not every
            ratio at every SNR.
        masks: the values or colours of the masks' `classes`, `background` and label to `ignore`.
        harq: the most rounds of incremental redundancy for a digital codec's base layer. The
            channel uses after its acknowledgement carry a better picture.
        layers: the most layers of a digital codec, with the base; None is 2 with `harq`. With
            `harq`, `layers` or `known_gain`, the sender chooses for the least expected distortion,
            so 1 alone gives the best single mode.
        known_gain: whether the sender knows each image's gains before it chooses.
        channel_error: the variance of the error in the receiver's estimates of the gains, whose
            mean power is 1.
    """

    snr_db: Sequence[float] = (1, 4, 7, 10, 13)
    bandwidth_ratio: float | Sequence[float] | None = None
    channel: str = "awgn"
    mode: str | None = None
    blocklength: int | None = None
    damage: float | None = None
    repeats: int = 1
    seed: int = 0
    device: str = "auto"
    delay_spread_ns: float = 300.0
    subcarriers: int = 256
    subcarrier_spacing_khz: float = 30.0
    design_snr_db: float | None = None
    metric: Sequence[object] = field(default=("ms_ssim", "psnr"), compare=False)
    cross: Sequence[float] | None = None
    masks: Mapping[str, object] | None = field(default=None, hash=False)
    harq: int | None = None
    layers: int | None = None
    known_gain: bool = False
    channel_error: float = 0.0

    def __post_init__(self) -> None:
        snrs = [Number(-50, 100).check("--snr-db", snr) for snr in np.ravel(self.snr_db).tolist()]
        if not snrs:
            raise InputError("--snr-db is empty; give a list such as 1,4,7")
        object.__setattr__(self, "snr_db", tuple(sorted(set(snrs))))
        if self.bandwidth_ratio is not None:
            self._check_ratios()
        if self.cross is not None:
            self._check_cross()
        if self.design_snr_db is not None:
            Number(-50, 100).check("--design-snr-db", self.design_snr_db)
        OneOf(CHANNELS).check("--channel", self.channel)
        Whole(1, 100_000).check("--repeats", self.repeats)
        Whole(0, 2**53).check("--seed", self.seed)
        Number(1e-6, 0.9).check("--damage", self.allowed_damage)
        check_delay_spread("--delay-spread-ns", self.delay_spread_ns)
        Whole(1, MAX_SUBBANDS).check("--subcarriers", self.subcarriers)
        Number(1, 1e5).check("--subcarrier-spacing-khz", self.subcarrier_spacing_khz)
        if self.blocklength is not None:
            Whole(SHORTEST, LONGEST).check("--blocklength", self.blocklength)
        self.fixed_mode()
        Number(0, 0.999).check("--channel-error", self.channel_error)
        self._check_layering()

    def _check_layering(self) -> None:
        if self.harq is not None:
            object.__setattr__(self, "harq", Whole(1).check("--harq", self.harq))
        if self.layers is not None:
            object.__setattr__(self, "layers", Whole(1, MOST_LAYERS).check("--layers", self.layers))
        TrueOrFalse().check("--known-gain", self.known_gain)
        if self.known_gain and self.design_snr_db is not None:
            raise InputError(
                "a sender with --known-gain has no use for --design-snr-db; leave one of them out"
            )
        for name in ("mode", "blocklength", "damage"):
            if self.schedules_layers and getattr(self, name) is not None:
                raise InputError(
                    "with --harq, --layers or --known-gain the sender chooses its own modes, for "
                    f"the least expected distortion; leave out --{name}"
                )

    def check_rounds(self, image: str, pixels: int) -> None:
        """Refuse more HARQ rounds than the channel uses of an image allow."""
        channel_uses = round(min(self.ratios) * 3 * pixels)
        most_rounds = channel_uses // SHORTEST
        if self.harq is not None and self.harq > most_rounds:
            raise InputError(
                f"--harq is {self.harq:,}, but {image} has {channel_uses:,} channel uses, which "
                f"hold {most_rounds:,} rounds of the least length, {SHORTEST} symbols; "
                "lower --harq, or raise --bandwidth-ratio"
            )

    @property
    def schedules_layers(self) -> bool:
        """Whether a digital sender chooses for the least expected distortion."""
        return self.harq is not None or self.layers is not None or self.known_gain

    @property
    def most_layers(self) -> int:
        if self.layers is not None:
            return self.layers
        return 1 if self.harq is None else 2

    def sender_name(self, is_analog: bool) -> str | None:
        """What a legend adds to a codec's name. None is for the default sender."""
        parts = []
        if self.harq is not None and not is_analog:
            parts.append(f"HARQ ({self.harq} rounds)" if self.harq > 1 else "HARQ (1 round)")
        if self.layers is not None and not is_analog:
            if self.layers > 1:
                parts.append(f"{self.layers} layers")
            else:
                parts.append("best single mode" if self.harq is None else "1 layer")
        if self.known_gain:
            parts.append("gain known at the sender")
        return ", ".join(parts) or None

    def _check_ratios(self) -> None:
        ratios = sorted(
            {Number(1e-6, 2).check("--bandwidth-ratio", ratio) for ratio in self.ratios}
        )
        if not ratios:
            raise InputError("--bandwidth-ratio is empty; give one, or a list such as 1/24,1/12")
        object.__setattr__(self, "bandwidth_ratio", tuple(ratios) if ratios[1:] else ratios[0])

    def _check_cross(self) -> None:
        """Until the ratios are known, any may be the cross's."""
        point = tuple(np.ravel(np.asarray(self.cross)).tolist())
        object.__setattr__(self, "cross", point)
        ratios = point[:1] if self.bandwidth_ratio is None else self.ratios
        if point not in product(ratios, self.snr_db):
            raise InputError(
                f"--cross is {', '.join(map(str, point))}; give one of the bandwidth ratios "
                "and then one of the SNRs, as in 1/16,10"
            )

    @property
    def ratios(self) -> list[float]:
        if self.bandwidth_ratio is None:
            return [USUAL_RATIO]
        return list(np.ravel(self.bandwidth_ratio).tolist())

    @property
    def is_matched(self) -> bool:
        """Whether the sender chooses for each SNR that it is tested at, and the CSI is perfect."""
        return self.design_snr_db is None and self.mode is None and not self.channel_error

    @property
    def middle(self) -> Setting:
        """The point that the headline and the report's pictures are of."""
        return Setting(*self.cross or map(median_high, (self.ratios, self.snr_db)))

    @property
    def grid(self) -> list[Setting]:
        """Every point that is sent."""
        middle, every = self.middle, starmap(Setting, product(self.ratios, self.snr_db))
        return [
            s
            for s in every
            if not self.cross or s.ratio == middle.ratio or s.snr_db == middle.snr_db
        ]

    def believed(self, snr_db: float) -> float:
        """The SNR that the sender chooses for, where this is the true one."""
        return snr_db if self.design_snr_db is None else self.design_snr_db

    @property
    def unused(self) -> tuple[str, ...]:
        """The settings that do not bear on this channel."""
        of_tdl = "delay_spread_ns", "subcarriers", "subcarrier_spacing_khz"
        return () if self.channel.startswith("tdl") else of_tdl

    @property
    def fades_slowly(self) -> bool:
        """Whether the SNR of a whole image can lie far below the mean."""
        return self.channel not in ("awgn", "fast-rayleigh")

    @property
    def allowed_damage(self) -> float:
        if self.damage is not None:
            return self.damage
        return 0.1 if self.fades_slowly else 0.01

    def fixed_mode(self) -> tuple[int, float] | None:
        """The bits in a symbol and the code rate that `mode` names."""
        if self.mode is None:
            return None
        names = {name.lower().replace("-", ""): bits for bits, name in QAM_NAMES.items()}
        found = re.fullmatch(r"(qpsk|\d+-?qam)[-:, ]+([\d./]+)", self.mode.strip().lower())
        try:
            bits, rate = names[found[1].replace("-", "")], float(Fraction(found[2]))  # type: ignore[index]
        except (KeyError, TypeError, ValueError, ZeroDivisionError):
            raise InputError(
                f"--mode is {self.mode!r}; give one of {', '.join(names)} and a code rate, "
                "as in 16qam-1/2"
            ) from None
        return bits, Number(0.01, HIGHEST_RATE).check("the code rate of --mode", rate)


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkRow(Record):
    """One codec at one SNR and ratio: means over the pictures, lost ones too.

    Attributes:
        channel_uses: spent on a picture, of the `allowed_channel_uses`.
        bits, bpp: of its stream, or of all the layers that were sent.
        modulation, code_rate, blocklength: the mode of the first picture that had one. With layers
            it is that of the base, in its first round.
        damaged_share: of the pictures, those with a bad packet, or with no layer that arrived.
        sender: how it used HARQ, layers or a known gain, in a legend's words.
        rounds: the mean number of HARQ rounds of the pictures that were sent.
        unsent_share: those for which no mode was safe, or that did not fit.
        capacity_ms_ssim, capacity_psnr_db: the same codec, with a code that meets the capacity.
        ms_ssim_form: its scales and window. Pictures of 160 pixels a side or less have other forms
            than the standard one, and each form has its own row.
        encoder: the library behind a conventional codec, with its version.
        unsent_because: the causes, if any picture was unsent.
        lost, sent: how many transmissions were damaged or unsent, and how many there were. Those
            count as whatever the receiver shows, which for most codecs is plain grey.
        model, train_snr_db: for a model that muascc trained, its folder's name, and the SNR that it
            was trained at, unless that is a range. Both are None if known gains chose several.
        parameters: of the codec's PyTorch modules.
        encode_flops, decode_flops: of their convolutions and matrix products, for the image of
            median size. These and the times are found only at the middle ratio and SNR.
        encode_ms, decode_ms: the median over the images of the time for one, with any rate search.
        scores: each metric's column, with its 95% interval (`_low`, `_high`) and its mean
            `_without_lost`. The interval is over the pictures, or over the gains where a whole
            picture fades. Each can be read by its key too. "ms_ssim_db" is −10 log10(1 − the mean
            MS-SSIM). "psnr_db" is the mean of the pictures' PSNRs, and "pooled_psnr_db" the PSNR of
            their mean squared error.
        metrics: what those columns are.
    """

    codec: str
    snr_db: float
    ms_ssim: float
    psnr_db: float
    channel_uses: float
    allowed_channel_uses: float
    bits: float | None = None
    bpp: float | None = None
    modulation: str | None = None
    code_rate: float | None = None
    blocklength: int | None = None
    damaged_share: float | None = None
    unsent_share: float | None = None
    capacity_ms_ssim: float | None = None
    capacity_psnr_db: float | None = None
    pictures: int
    ms_ssim_form: str | None = None
    encoder: str | None = None
    unsent_because: str | None = None
    bandwidth_ratio: float | None = None
    lost: int | None = None
    sent: int | None = None
    model: str | None = None
    train_snr_db: float | None = None
    parameters: int | None = None
    encode_flops: int | None = None
    decode_flops: int | None = None
    encode_ms: float | None = None
    decode_ms: float | None = None
    sender: str | None = None
    rounds: float | None = None
    scores: dict[str, float | None] = field(default_factory=dict)
    metrics: dict[str, MetricLabel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        dict.update(self, {key: value for key, value in self.scores.items() if value is not None})

    def __eq__(self, other: object) -> bool:
        """The times do not count, as they alone differ between runs with one seed."""
        untimed = {"encode_ms": None, "decode_ms": None}
        return isinstance(other, Mapping) and {**self, **untimed} == {**other, **untimed}

    def __ne__(self, other: object) -> bool:
        return not self == other

    def cells(self) -> dict[str, object]:
        """As a row of results.csv."""
        return {k: v for k, v in vars(self).items() if k not in ("scores", "metrics")} | self.scores
