"""Link simulation: real images, codecs and errors, beside what a plan predicts."""

from muascc.evaluation.simulation.comparison import compare
from muascc.evaluation.simulation.run import simulate, simulate_outcome
from muascc.evaluation.simulation.settings import SimulationSettings

__all__ = ["SimulationSettings", "compare", "simulate", "simulate_outcome"]
