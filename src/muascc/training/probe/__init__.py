"""The bit-flip probe, which measures distortion against the bit error rate."""

from muascc.training.probe.callback import BitFlipProbe

__all__ = ["BitFlipProbe"]
