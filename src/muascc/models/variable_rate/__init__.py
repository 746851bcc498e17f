"""One codec for every rate.

A linear transform of 16 × 16 patches carries the fine detail, and small networks at 1/8 and 1/16 of
the size correct it. Gains and biases are interpolated in the rate. Eight passes over three groups
of latents each predict a mean, a scale and a quantiser step from the passes before. The loss is
bits per pixel + λ(1 − MS-SSIM), with a little squared error to hold the colours. In the last group,
the sender leans towards zero when it rounds, and the more so the more bits that saves.

A layered stream holds the picture at several rates, and codes each under what those before it say.
"""
