# @package channel
# Several users send to a base station on the same channel uses.
_target_: muascc.phy.Uplink
users: 2
antennas: 1
snr_db: 15
path_loss_db: 0.0
fading: null
