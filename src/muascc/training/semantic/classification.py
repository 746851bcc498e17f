"""Cross-entropy training: of the clean classifier, and of what follows a codec."""

from collections.abc import Iterable

from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from muascc.data.module import ImageDataModule
from muascc.models.classifier import Classifier
from muascc.training.engine.module import ScheduledModule
from muascc.training.recipe import Schedule
from muascc.training.semantic.distillation import Teacher, stage_maps

# A pretrained body needs small steps, at which its last layer would hardly move.
_LEAST_HEAD_RATE = 5e-4


class ClassificationModule(ScheduledModule):
    """Trains those parameters of `network`, from images to logits, that require a gradient.

    Args:
        freeze_batch_norm: keep the stored statistics, which small batches would only blur.
        teacher: adds its loss to the cross-entropy.
    """

    def __init__(
        self,
        name: str,
        data: ImageDataModule,
        schedule: Schedule,
        seed: int,
        network: nn.Module,
        freeze_batch_norm: bool,
        teacher: Teacher | None = None,
    ) -> None:
        super().__init__(name, data, schedule, seed)
        self.network = network
        self.freeze_batch_norm = freeze_batch_norm
        self.teacher = teacher

    @property
    def classifier(self) -> Classifier:
        return next(part for part in self.network.modules() if isinstance(part, Classifier))

    def on_train_start(self) -> None:
        for part in self.network.modules():
            if self.freeze_batch_norm and isinstance(part, nn.BatchNorm2d):
                part.eval()

    def parameter_groups(self) -> list[tuple[Iterable[nn.Parameter], float]]:
        head = list(nn.ModuleList(self.classifier.last_layers).parameters())
        rest = [
            parameter
            for parameter in self.network.parameters()
            if parameter.requires_grad and not any(parameter is own for own in head)
        ]
        return [(rest, 1.0), (head, max(1.0, _LEAST_HEAD_RATE / self.schedule.learning_rate))]

    def loss(self, images: Tensor, labels: Tensor) -> Tensor:
        if self.teacher is None:
            return cross_entropy(self.network(images), labels)
        with stage_maps(self.classifier) as maps:
            logits = self.network(images)
        return cross_entropy(logits, labels) + self.teacher(images, logits, maps)
