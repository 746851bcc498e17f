# @package channel
# White Gaussian noise.
_target_: muascc.phy.AWGN
snr_db: 10  # Es/N0; or a range such as [0,20], from which each image draws
