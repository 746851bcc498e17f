from .run import simulate as simulate
from .run import simulate_outcome as simulate_outcome
from .scores.comparison import compare as compare
from .settings import SimulationSettings as SimulationSettings
