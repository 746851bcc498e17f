"""Digital options: each is a rung, sent over a link in one mode."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from muascc.arrays import FloatArray, IntArray
from muascc.coding.blocklength import log10_ber, packet_error_rate
from muascc.coding.curves import ErrorCurve, stack_error_curves
from muascc.coding.framing import framed_rate
from muascc.coding.link import Block, Link, Mode
from muascc.distortion.curves import RungStack
from muascc.distortion.options.menu import Coding, Demand, Menu, Sent
from muascc.errors import InputError

_DEAD = np.log10(0.5)
_USUAL_RATES = np.array([0.5, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5])
_CHECKED_SINRS = np.r_[0, np.logspace(-4, 6, 201)]


class IdealOptions:
    """The rungs over the paper's ideal code, which has one mode for each."""

    blocks: Sequence[Block | None] | None = None

    def __init__(self, stack: RungStack, demands: Sequence[Demand], coding: Coding) -> None:
        self._stack, self._blocklength, self._ber_model = (
            stack,
            coding.blocklength,
            coding.ber_model,
        )
        menus, rungs, rates, count = {}, [], [], 0
        for demand in dict.fromkeys(demands):
            own = self._stack.numbers[demand.task]
            needed = self._stack.bits[own] / demand.channel_uses
            rates.append(
                needed if demand.code_rate is None else np.full(len(own), demand.code_rate)
            )
            rungs.append(own)
            menus[demand] = _menu(count, rates[-1], coding.blocklength)
            count += len(own)
        self.menus: Sequence[Menu] = [menus[demand] for demand in demands]
        self._curves, self._rates = np.concatenate(rungs), np.concatenate(rates)
        self.sent = Sent(
            self._stack.rungs[self._curves], self._stack.bits[self._curves], self._rates
        )

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        bers = log10_ber(sinrs, self._rates[numbers], self._blocklength, self._ber_model)
        return self._stack.read(self._curves[numbers], bers)

    def errors(self, numbers: IntArray, sinrs: FloatArray) -> tuple[FloatArray, FloatArray]:
        code = sinrs, self._rates[numbers], self._blocklength
        return packet_error_rate(*code), log10_ber(*code, self._ber_model)

    def outcomes(self, numbers: IntArray, sinrs: FloatArray, hazards: FloatArray) -> FloatArray:
        lost, bers = self.errors(numbers, sinrs)
        added = -np.expm1(-hazards / (self._rates[numbers] * self._blocklength))
        bers = np.clip(np.log10(10**bers * (1 - added) + added + 1e-300), bers, _DEAD)
        lost = lost - (1 - lost) * np.expm1(-hazards)
        return np.array([self._stack.read(self._curves[numbers], bers), lost, bers])


class FramedOptions:
    """The rungs in each mode of a real link that has room for them and their framing.

    A stream starts anywhere in a packet, and is lost with that packet. The packets that begin
    within it fail as bits would at the BER that spoils as many packets. So, at a packet error
    rate p, the distortion is p D(dead link) + (1 − p) D(BER).
    """

    def __init__(self, stack: RungStack, demands: Sequence[Demand], coding: Coding) -> None:
        self._stack, link, blocklength = stack, coding.link, coding.blocklength
        menus: dict[Demand, Menu] = {}
        rungs: list[int] = []
        self.modes: list[Mode] = []
        outclassed: list[bool] = []
        for demand in dict.fromkeys(demands):
            first = len(rungs)
            for number in self._stack.numbers[demand.task].tolist():
                needed = framed_rate(self._stack.bits[number], demand.channel_uses, blocklength)
                modes = _modes(link, max(needed, demand.code_rate or 0), blocklength)
                self.modes += modes
                outclassed += _outclassed(tuple(mode.packet_error_rate for mode in modes))
                rungs += [number] * len(modes)
            if len(rungs) == first:
                raise InputError(
                    f"the link has no mode that carries the lowest {demand.task} rung in "
                    f"{demand.channel_uses:.0f} channel uses; raise the bandwidth"
                )
            rates = np.array([mode.code_rate for mode in self.modes[first:]])
            menus[demand] = _menu(first, rates, blocklength, gap=1.5)
        self.menus: Sequence[Menu] = [menus[demand] for demand in demands]
        self._curves, rates = np.array(rungs), np.array([mode.code_rate for mode in self.modes])
        self.sent = Sent(
            self._stack.rungs[self._curves],
            self._stack.bits[self._curves],
            rates,
            np.array(outclassed),
            np.array([mode.mcs or (0, 0) for mode in self.modes]) if self.modes[0].mcs else None,
        )
        blocks = [mode.block for mode in self.modes if mode.block is not None]
        self.blocks: Sequence[Block | None] | None = blocks if len(blocks) == len(rungs) else None
        self._log_hazards = _stack_modes(self.modes)
        self._packet_bits = rates * blocklength
        self._dead = self._stack.read(self._curves, np.full(len(rungs), _DEAD))

    def distortions(self, numbers: IntArray, sinrs: FloatArray) -> FloatArray:
        return self._distortions(numbers, *self.errors(numbers, sinrs))

    def errors(
        self, numbers: IntArray, sinrs: FloatArray, more: FloatArray | float = 0
    ) -> tuple[FloatArray, FloatArray]:
        hazards = np.exp(self._log_hazards(numbers, sinrs)) + more
        bers = np.log10(-np.expm1(-hazards / self._packet_bits[numbers]))
        return -np.expm1(-hazards), np.minimum(bers, _DEAD)

    def outcomes(self, numbers: IntArray, sinrs: FloatArray, hazards: FloatArray) -> FloatArray:
        errors = self.errors(numbers, sinrs, hazards)
        return np.array([self._distortions(numbers, *errors), *errors])

    def _distortions(self, numbers: IntArray, lost: FloatArray, bers: FloatArray) -> FloatArray:
        found = self._stack.read(self._curves[numbers], bers)
        return found + lost * (self._dead[numbers] - found)


def _menu(first: int, code_rates: FloatArray, blocklength: int, gap: float = 0) -> Menu:
    """Options from `first` on, whose links need up to `gap` nats more than an ideal code."""
    nats = code_rates * np.log(2)
    highest = min(nats.max() + 8 / np.sqrt(blocklength) + gap, 50)
    return Menu(first + np.arange(len(nats)), min(nats.min(), highest) / 2, highest)


def _modes(link: Link, code_rate: float, blocklength: int) -> list[Mode]:
    modes = list(link.modes(code_rate, blocklength))
    for mode in modes:
        if not isinstance(mode, Mode) or not mode.code_rate >= code_rate * (1 - 1e-9):
            raise InputError(
                f"the link was asked for a code rate of {code_rate:.4g} and gave {mode!r:.80}; "
                "return a list of muascc.coding.Mode, each of at least that rate"
            )
    return modes


def _outclassed(functions: tuple[object, ...]) -> list[bool]:
    """For each measured curve, whether another is ahead of it at every usual error rate."""
    curves = tuple(each for each in functions if isinstance(each, ErrorCurve))
    return _behind(curves) if 0 < len(curves) == len(functions) else [False] * len(functions)


@lru_cache(maxsize=1024)
def _behind(curves: tuple[ErrorCurve, ...]) -> list[bool]:
    needs = np.array([curve.snr_db(_USUAL_RATES) for curve in curves])
    return (needs[:, None] < needs[None]).all(axis=2).any(axis=0).tolist()


def _stack_modes(modes: Sequence[Mode]) -> Callable[[IntArray, FloatArray], FloatArray]:
    """A function of (index, SINR) that gives ln(−ln(1 − p)) of each mode's packet error rate."""
    functions = [mode.packet_error_rate for mode in modes]
    if len(curves := [each for each in functions if isinstance(each, ErrorCurve)]) == len(modes):
        return stack_error_curves(curves)
    for mode in modes:
        rates = np.asarray(mode.packet_error_rate(_CHECKED_SINRS.copy()), dtype=float)
        falls = rates.shape == _CHECKED_SINRS.shape and (np.diff(rates) <= 1e-12).all()
        if not (falls and rates[0] <= 1 and rates[-1] >= 0):
            raise InputError(
                f"the link's packet error rate at a code rate of {mode.code_rate:.4g} must be an "
                "array like the SINRs, from 0 to 1, that never rises with them"
            )

    def read(index: IntArray, sinrs: FloatArray) -> FloatArray:
        index, sinrs = np.broadcast_arrays(index, sinrs)
        rates = np.empty(sinrs.shape)
        for number in np.unique(index):
            rates[index == number] = functions[number](sinrs[index == number])
        with np.errstate(divide="ignore"):
            return np.clip(np.log(-np.log1p(-rates)), -600, 20)

    return read
