from .built_in import Classification as Classification
from .built_in import Lpips as Lpips
from .built_in import Mse as Mse
from .built_in import MsSsim as MsSsim
from .built_in import Segmentation as Segmentation
from .metrics import Metric as Metric
from .task import Sample as Sample
from .task import Task as Task
