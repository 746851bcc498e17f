# Your own matrix (antennas × users), or a stack of them.
_target_: muascc.radio.channels.file_channels
_convert_: all
path: ???  # .npy, .npz, .mat or .csv
users: ${users}
variable: null  # the array in a .npz or .mat; null takes H, or the only one
draw_axis: null  # first or last; null is first for NumPy, and what the shape allows for MATLAB
antennas: null  # cuts the rows of a CSV into draws
path_loss_db: 0.0  # further loss; one number, or one per user
noise_dbw: 0.0  # 0 if the file is already divided by the noise's standard deviation
