"""The DJSCC model that ships: one network for every bandwidth ratio and SNR.

Its networks are the codec's two transforms, trained further for PSNR over white noise. Each block
of 64 × 64 pixels gets labels, which say how large its latents are and where its detail lies. The
largest latents of the whole image are sent as analog symbols, and the power is shared among them by
water-filling, so a detailed part gets more of the channel than the sky. The receiver learns the
labels, the gain and the planned SNR from a header in QPSK and LDPC.
"""
