from .image_scores import compare as compare
from .run import simulate as simulate
from .run import simulate_outcome as simulate_outcome
from .settings import SimulationSettings as SimulationSettings
