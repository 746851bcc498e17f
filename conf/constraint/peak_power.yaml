# A limit on each symbol's power.
_target_: muascc.phy.PeakPower
papr_db: 3.0  # above the mean power
