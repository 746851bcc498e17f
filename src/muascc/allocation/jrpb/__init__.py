"""The paper's joint rate, power and beamforming algorithm."""

from muascc.allocation.jrpb.alternation import solve_jrpb

__all__ = ["solve_jrpb"]
