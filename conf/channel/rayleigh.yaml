# Independent Rayleigh fading.
_target_: muascc.radio.channels.rayleigh_channels
_convert_: all
users: ${users}  # follows the tasks
antennas: ${users}  # of the base station
draws: 100  # channels, each of which gets its own plan
seed: 0  # of the draws
path_loss_db: 0.0  # one number, or one per user
noise_dbw: 0.0  # the noise power; one number, or one per user
