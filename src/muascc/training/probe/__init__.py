"""The bit-flip probe, which measures distortion against the bit error rate.

The paper's mode, `direct`, flips each bit with probability BER, for every image at every BER. Below
1e-6, where plans operate, it sees almost no errors. `mixture` measures D_k, the distortion with
exactly k flips, and mixes: D(BER) = Σ_k Binomial(k; B, BER) D_k, with each image's own length B.

D_0 is measured on every image. Each k in `probe.flips`, and a wholly random stream, gets
`probe.trials` decodes. Other counts are interpolated in 1/(k + 1), the mean share of a stream that
precedes its first error. A random stream could stand for any image, so the class decided from it is
marked against every image's label. Standard errors take images as the independent units.
"""

from muascc.training.probe.callback import BitFlipProbe

__all__ = ["BitFlipProbe"]
