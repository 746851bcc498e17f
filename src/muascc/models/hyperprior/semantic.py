"""The semantic user's decoder: an image decoder and a classifier, tuned together."""

from typing import Any

import torch
from torch import Tensor, nn

from muascc.models.classifier import Classifier
from muascc.models.hyperprior.network import Hyperprior, Size


class SemanticDecoder(nn.Module):
    """Class scores from a rung's latents.

    It holds a whole copy of the rung's codec, of which only the image decoder may change.

    Args:
        codec: the arguments of the `Hyperprior`.
        classifier: the arguments of the `Classifier`.
    """

    def __init__(self, codec: dict[str, Any], classifier: dict[str, Any]) -> None:
        super().__init__()
        self.arguments: dict[str, Any] = {"codec": codec, "classifier": classifier}
        self.codec = Hyperprior(**codec).requires_grad_(False)
        self.codec.g_s.requires_grad_(True)
        self.classifier = Classifier(**classifier)

    @classmethod
    def joining(cls, codec: Hyperprior, classifier: Classifier) -> "SemanticDecoder":
        """Copies of `codec`'s decoder and of `classifier`, one after the other."""
        decoder = cls(codec.arguments, classifier.arguments)
        decoder.codec.load_state_dict(codec.state_dict())
        decoder.classifier.load_state_dict(classifier.state_dict())
        return decoder

    @torch.no_grad()
    def moved(self, old: Hyperprior, new: Hyperprior) -> "SemanticDecoder":
        """A copy for the codec `new`, which keeps what tuning has changed in `old`'s decoder.

        That change still helps if `new` was trained on from `old`.
        """
        decoder = self.joining(new, self.classifier)
        weights = (codec.g_s.parameters() for codec in (decoder.codec, self.codec, old))
        for weight, tuned, untuned in zip(*weights, strict=True):
            weight += tuned - untuned
        return decoder

    def classify(self, latents: Tensor, size: Size) -> Tensor:
        """Logits, (batch, classes), for the rounded latents of images of `size`."""
        images = self.codec.synthesise(latents, size)
        return self.classifier(images.nan_to_num(0.5).clamp(0, 1))

    def forward(self, images: Tensor) -> Tensor:
        """Logits for images sent over a clean link."""
        latents = self.codec.analyse(images).round()
        return self.classify(latents, (images.shape[-2], images.shape[-1]))
