# A tapped delay line of TR 38.901, with a beam and a power for each subband.
defaults:
  - rayleigh
  - _self_

_target_: muascc.radio.channels.tdl_channels
draws: 30
profile: C  # A, B and C are scattered; D and E have a line of sight
delay_spread_ns: 300.0  # the root mean square of the delays
subcarrier_spacing_khz: 30.0  # between two subcarriers
subbands: 24  # each has the channel at its middle
subcarriers_per_subband: 12  # twelve make a resource block
receive_antennas: 1  # of each user
correlation: 0.0  # between neighbouring antennas of the base station, from 0 to 1
receive_correlation: 0.0  # the same at a user
