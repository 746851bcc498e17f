from .end_to_end.module import EndToEnd as EndToEnd
from .engine.module import ScheduledModule as ScheduledModule
from .engine.runtime import Runtime as Runtime
from .engine.stages import Stage as Stage
from .engine.stages import StageStore as StageStore
from .probe.callback import BitFlipProbe as BitFlipProbe
from .recipe import Recipe as Recipe
from .recipe import Schedule as Schedule
