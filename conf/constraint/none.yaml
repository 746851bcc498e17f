# Only the unit mean power of each image's symbols, which always holds.
_target_: muascc.phy.UnitPower
