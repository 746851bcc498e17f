# A line of sight from a half-wavelength linear array, plus Rayleigh scattering.
defaults:
  - rayleigh
  - _self_

_target_: muascc.radio.channels.rician_channels
k_factor_db: 10.0  # one number, or one per user
angles_deg: null  # from broadside, one per user; null draws them anew in every draw
