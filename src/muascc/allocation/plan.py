"""What a solver returns, and its JSON form."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import ConfigDict, field_validator, model_validator

from muascc.allocation.slots import Layout, Slot, Turn
from muascc.arrays import ComplexArray, FloatArray, IntArray
from muascc.coding.link import Block
from muascc.errors import InputError
from muascc.validation import parse

# A result holds a plan's keys, so the two formats have one version.
FORMAT_VERSION = 4
# DJSCC has none of these.
DIGITAL_FIELDS = ("source_bits", "code_rates", "log10_bers", "packet_error_rates")
# These have keys of their own where a plan has them, or none.
_NOT_STORED = ("turns", "seconds", "iterations", "mcs", "power_limit")


class Step(NamedTuple):
    """The objective after one step of an iterative solver, and the phase that took the step."""

    phase: str
    objective: float


@dataclass(frozen=True, eq=False)
class Plan:
    """An allocation and what it is predicted to give. Arrays hold one entry per user.

    With a `channel_error`, distortions and error rates are means over the true channels. DJSCC has
    no bits, rates or errors, and NaN stands for them.

    >>> from muascc import Scenario, solve
    >>> problem = (paper := Scenario()).problem(paper.channels())
    >>> plan = solve(problem, "global")
    >>> plan.beams.shape, round(plan.powers.sum(), 6)
    ((2, 2), 3.0)

    Attributes:
        distortion: Σ β_i D_i; with the objective "worst", the largest β_i D_i.
        source_bits: R_s, bits per image.
        code_rates: R_c, payload bits per complex channel use.
        powers: downlink powers, in watts. With subbands, (subbands, users).
        sinrs: downlink SINRs on the problem's channels, linear. With subbands, the effective ones.
        beams: (antennas, users), unit columns. With subbands, (subbands, antennas, users).
        lower_bound: no plan of the problem's `access` has a lower `objective_value`. Proven by
            "global".
        rungs: indices into each user's ladder.
        log10_bers: log10 of the bit error rates.
        user_distortions: D_i, unweighted.
        method: the solver that made the plan.
        curves: the curves that the distortions were read from.
        history: JRPB's convergence.
        notes: what the user should be told, such as a gap left open.
        modes: each user's (k, n, bits_per_symbol), k with its CRC; None on the ideal link,
            and for a user of DJSCC.
        packet_error_rates: None only in a plan that version 0.1 stored.
        unmet: the users above their `max_distortion`, counted from 0.
        turns: who is in which slot; None for one slot of all the users. See `slots`. A user's
            beam, power and SINR are those in its slot, after what it cancels.
        seconds, iterations: of the solve, which its JSON leaves out.
        mcs: on the link "nr_mcs", each user's (table, index); None for a user of DJSCC.
        power_limit: with the objective "power", the most that was allowed.
    """

    distortion: float
    source_bits: FloatArray
    code_rates: FloatArray
    powers: FloatArray
    sinrs: FloatArray
    beams: ComplexArray
    lower_bound: float | None
    rungs: IntArray
    log10_bers: FloatArray
    user_distortions: FloatArray
    method: str
    curves: str
    history: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()
    modes: tuple[Block | None, ...] | None = None
    packet_error_rates: FloatArray | None = None
    unmet: tuple[int, ...] = ()
    turns: tuple[Turn, ...] | None = None
    seconds: float | None = None
    iterations: int | None = None
    mcs: tuple[tuple[int, int] | None, ...] | None = None
    power_limit: float | None = None

    # Solvers make plans by the thousand, so only those that are read from JSON are validated.
    __pydantic_config__ = ConfigDict(arbitrary_types_allowed=True)

    @property
    def objective_value(self) -> float:
        """What was minimised: `distortion`, or the watts of the slot that spends most.

        The watts are infinite for a plan that misses a ceiling, since no allowed power meets it.
        """
        if self.power_limit is None:
            return self.distortion
        if self.unmet:
            return math.inf
        spent = (np.atleast_2d(slot.powers).sum(axis=1).mean() for slot in self.slots)
        return float(max(spent, default=0))

    @property
    def slots(self) -> list[Slot]:
        """Each with the beams of all the users, and power for those who are present."""
        if not self.turns:
            return [Slot(float(self.turns is None), self.beams, self.powers)]
        slots = []
        for turn in self.turns:
            is_present = np.isin(np.arange(len(self.sinrs)), turn.users)
            pairs = zip(turn.users, turn.cancels, strict=True)
            cancels = {user: list(removed) for user, removed in pairs if removed}
            slots.append(Slot(turn.share, self.beams, self.powers * is_present, cancels or None))
        return slots

    @property
    def shares(self) -> FloatArray:
        """Each user's share of the time. One with no power, or too small a slot, has none."""
        if self.turns is None:
            is_served = self.powers > 0 if self.powers.ndim == 1 else self.sinrs > 0
            return is_served.astype(float)
        return Layout.of(self.turns, len(self.sinrs)).shares * (self.sinrs > 0)

    @property
    def subband_shares(self) -> FloatArray:
        """Each user's share of the subbands: those in which it has power."""
        return (np.atleast_2d(self.powers) > 0).mean(axis=0)

    def to_json(self) -> dict[str, Any]:
        """Plain JSON under the fields' names; `beams` is {"real": rows, "imag": rows}."""
        document: dict[str, Any] = {"format_version": FORMAT_VERSION}
        for field in fields(self):
            if field.name not in _NOT_STORED:
                document[field.name] = _plain(getattr(self, field.name))
        document["history"] = [step._asdict() for step in self.history]
        if self.turns is not None:
            document["slots"] = [_plain(turn._asdict()) for turn in self.turns]
        if self.mcs is not None:
            document["mcs"] = _plain(self.mcs)
        if self.power_limit is not None:
            document["objective"] = "power"
            document["objective_value"] = None if self.unmet else self.objective_value
            document["power_w"] = self.power_limit
        return document

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> "Plan":
        """The inverse of `to_json`. Other keys, as in a result.json, are passed over."""
        try:
            return parse(cls, document)
        except InputError as error:
            raise InputError(f"the plan is damaged, or cannot be read: {error}") from error

    @model_validator(mode="before")
    @classmethod
    def _fields_of_document(cls, document: Mapping[str, Any]) -> dict[str, Any]:
        version = document.get("format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise InputError(
                f"it has format_version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade muascc"
            )
        # A result's `iterations` is a mean, and is not the plan's.
        stored = {**document, "iterations": None, "turns": document.get("slots")}
        if stored["source_bits"] is None:
            stored |= dict.fromkeys(DIGITAL_FIELDS, [np.nan] * len(stored["powers"]))
        if stored.get("subband_powers"):
            stored["powers"] = stored["subband_powers"]
        if stored.get("objective") == "power":
            stored["power_limit"] = stored["power_w"]
        return stored

    @field_validator(*DIGITAL_FIELDS, "powers", "sinrs", "user_distortions", mode="before")
    @classmethod
    def _floats(cls, values: Any) -> Any:
        return np.array(values, dtype=float) if isinstance(values, list) else values

    @field_validator("rungs", mode="before")
    @classmethod
    def _indices(cls, values: Any) -> Any:
        return np.array(values, dtype=int) if isinstance(values, list) else values

    @field_validator("beams", mode="before")
    @classmethod
    def _complex(cls, parts: Any) -> Any:
        if parts is None:
            raise InputError("there are none, as in a mean over draws; solve one draw")
        return np.array(parts["real"], dtype=float) + 1j * np.array(parts["imag"], dtype=float)


def with_iterations(plans: Iterable[Plan], counts: IntArray) -> list[Plan]:
    """Each plan with its solver's count."""
    return [replace(plan, iterations=n) for plan, n in zip(plans, counts.tolist(), strict=True)]


def listed(values: np.ndarray) -> list[Any] | None:
    """An array as JSON, with null for NaN, and for the whole if it holds nothing else."""
    unknown = np.isnan(values)
    return None if unknown.all() else np.where(unknown, np.array(None), values).tolist()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    if isinstance(value, np.ndarray):
        return listed(value)
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    return value
