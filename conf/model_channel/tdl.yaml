# @package channel
# OFDM over a tapped delay line of TR 38.901.
_target_: muascc.phy.TDL
snr_db: 10
profile: C  # A, B and C are scattered; D and E have a line of sight
delay_spread_ns: 300.0  # the root mean square of the delays
subcarriers: 256  # which the symbols take in turn
subcarrier_spacing_khz: 30.0  # between two subcarriers
coherence: null
estimation_error: 0.0
