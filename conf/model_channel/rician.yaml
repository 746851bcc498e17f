# @package channel
# Block fading with a line of sight.
_target_: muascc.phy.Rician
snr_db: 10
k_factor_db: 10.0  # the power of the line of sight over that of the scattered paths
coherence: null
estimation_error: 0.0
