"""DJSCC: our network, or a user's own model."""

from dataclasses import dataclass

import torch
from torch import Tensor

from muascc.evaluation.simulation.channels import Passage
from muascc.evaluation.simulation.terminals.interface import Coded, Reception, classified
from muascc.evaluation.simulation.terminals.stored import Stored
from muascc.models.baselines.djscc import Djscc
from muascc.models.baselines.own_analog import CheckedAnalog
from muascc.models.classifier import Classifier
from muascc.models.metrics import displayable


@dataclass(frozen=True)
class AnalogTerminal:
    """Symbols of unit power, and the picture that they give with noise on them.

    Attributes:
        snr_db: the planned one, for an encoder that takes it.
    """

    model: Stored[Djscc] | CheckedAnalog
    device: str
    classifier: Stored[Classifier] | None
    snr_db: float = 0.0

    def encode(self, image: Tensor) -> Coded:
        model, given = self.model, image.to(self.device)
        if isinstance(model, Stored):
            return Coded.of(model.network.encode(given).cpu(), image)
        return Coded.of(model.encode(given, self.snr_db).cpu(), image)

    def receive(self, coded: Coded, passage: Passage) -> Reception:
        model, symbols = self.model, torch.as_tensor(passage.received).to(self.device)
        if isinstance(model, Stored):
            picture = model.network.decode(symbols, coded.size)
        else:
            picture = model.decode(symbols, coded.size, self.snr_db, passage.snr_db)
        return classified(displayable(picture), self.classifier)
