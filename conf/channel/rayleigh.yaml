# Independent Rayleigh fading.
_target_: muascc.radio.channels.rayleigh_channels
_convert_: all
users: ${users}
antennas: ${users}
draws: 100
seed: 0
path_loss_db: 0.0  # one number, or one per user
noise_dbw: 0.0  # the noise power; one number, or one per user
