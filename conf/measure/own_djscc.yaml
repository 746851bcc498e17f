# The same for a DJSCC model of your own, at the SNRs of `snrs_db`.
defaults:
  - own

name: own_djscc
snrs_db: [-10, -5, -2, 1, 4, 7, 10, 15, 20, 25]  # that it is measured at
