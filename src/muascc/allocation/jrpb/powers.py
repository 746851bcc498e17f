"""Algorithms 2 and 3: powers and beams at fixed rates, through the dual uplink."""

from dataclasses import dataclass

import numpy as np

from muascc.allocation.jrpb.local_point import local_point
from muascc.allocation.jrpb.program import power_program
from muascc.allocation.jrpb.relaxation import Links
from muascc.allocation.jrpb.stopping import Stopping
from muascc.allocation.problem import Problem
from muascc.arrays import ComplexArray, FloatArray
from muascc.radio.beamforming import downlink_sinr, link_gains, mmse_beams, uplink_sinr
from muascc.radio.duality import downlink_powers, uplink_powers

# Below this SINR a user is as good as switched off, and its coefficients would underflow.
_LEAST_SINR = 1e-30


@dataclass
class PowerStep:
    """(P3), the problem that is left when the rates are those of `links`.

    Attributes:
        failures: how many convex programs the solver could not finish.
    """

    problem: Problem
    links: Links
    stopping: Stopping
    failures: int = 0

    def objective(self, beams: ComplexArray, powers: FloatArray) -> float:
        """The weighted distortion on the downlink."""
        return self._weighted(downlink_sinr(self.problem.matrix, beams, powers))

    def optimise(self, beams: ComplexArray, powers: FloatArray) -> tuple[ComplexArray, FloatArray]:
        """Algorithm 3: from downlink beams and powers to ones that are no worse."""
        channels = self.problem.matrix
        given = objective = self.objective(beams, powers)
        uplink = uplink_powers(channels, beams, powers)
        for _ in range(self.stopping.max_iterations):
            before = objective
            new_beams = mmse_beams(channels, uplink)
            uplink, objective = self.allocate(new_beams, uplink)
            if self.stopping.converged(before, objective):
                break
        new_powers = downlink_powers(channels, new_beams, uplink)
        # With nothing to gain, rounding in the two conversions could leave it slightly worse.
        if self.objective(new_beams, new_powers) <= given:
            return new_beams, new_powers
        return beams, powers

    def allocate(self, beams: ComplexArray, powers: FloatArray) -> tuple[FloatArray, float]:
        """Algorithm 2: better uplink powers for fixed beams, by SCA, and their objective."""
        channels = self.problem.matrix
        gains = link_gains(channels, beams).T
        sinrs = uplink_sinr(channels, beams, powers)
        objective = self._weighted(sinrs)
        floor = self.problem.weights @ self.links.parameters[0]
        for _ in range(self.stopping.max_iterations):
            served = sinrs > _LEAST_SINR
            if served.sum() < 2 or self.stopping.converged(objective, floor):
                break
            trial = self._sca_step(gains, powers, served)
            if trial is None:
                self.failures += 1
                break
            sinrs = uplink_sinr(channels, beams, trial)
            before, reached = objective, self._weighted(sinrs)
            if reached < before:
                powers, objective = trial, reached
            if self.stopping.converged(before, objective):
                break
        return powers, objective

    def _sca_step(
        self, gains: FloatArray, powers: FloatArray, served: np.ndarray
    ) -> FloatArray | None:
        point = local_point(
            self.links.select(served),
            self.problem.weights[served],
            gains[np.ix_(served, served)],
            powers[served],
        )
        ratios = power_program(int(served.sum())).power_ratios(point)
        if ratios is None or not ratios.sum() > 0:
            return None
        trial = np.zeros_like(powers)
        trial[served] = powers[served] * ratios
        # Scaling up to the budget raises every SINR.
        return trial * (self.problem.power / trial.sum())

    def _weighted(self, sinrs: FloatArray) -> float:
        return float(self.problem.weights @ self.links.distortions(sinrs))
