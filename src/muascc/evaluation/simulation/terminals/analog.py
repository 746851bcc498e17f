"""DJSCC: our network, or a user's own model."""

from dataclasses import dataclass

import torch
from torch import Tensor

from muascc.evaluation.simulation.channels import Passage
from muascc.evaluation.simulation.terminals.interface import Coded, Reception, classified
from muascc.evaluation.simulation.terminals.stored import Stored
from muascc.models.baselines.djscc import Djscc
from muascc.models.baselines.own import CheckedAnalog
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable


@dataclass(frozen=True)
class AnalogTerminal:
    """Symbols of unit power, and the picture that they give with noise on them."""

    model: Stored[Djscc] | CheckedAnalog
    device: str
    classifier: Stored[Classifier] | None

    def encode(self, image: Tensor) -> Coded:
        return Coded.of(self._network.encode(image.to(self.device)).cpu(), image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        symbols = torch.as_tensor(passage.received).to(self.device)
        return classified(displayable(self._network.decode(symbols, coded.size)), self.classifier)

    @property
    def _network(self) -> Djscc | CheckedAnalog:
        return self.model.network if isinstance(self.model, Stored) else self.model
