# @package channel
# Rayleigh block fading.
_target_: muascc.phy.Rayleigh
snr_db: 10
coherence: null  # the symbols that share one draw of the fading; null: all of an image's
estimation_error: 0.0  # the variance of the error in the gains that the model is told
