# @package channel
# A base station sends to several users within one power budget.
_target_: muascc.phy.Downlink
users: 2  # who have one antenna each
antennas: 1  # of the base station
snr_db: 15
path_loss_db: 0.0  # one number, or one per user
fading: null  # or: rayleigh, rician, tdl
