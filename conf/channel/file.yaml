# Your own matrix (antennas × users), or a stack of them.
_target_: muascc.radio.channels.file_channels
_convert_: all
path: ???  # .npy, .npz, .mat, .h5 or .csv
users: ${users}
variable: null  # the array in a .npz, .mat or .h5; null takes H, or the only one
draw_axis: null  # first or last; null is first for NumPy, and what the shape allows for MATLAB
axes: null  # of draw, subband, antenna, user, receive_antenna and part, in their order; those of length 1 need no name
conjugate: false  # true if the file holds the H of y = Hx, as Sionna does; false for the h of y = hᴴx
antennas: null  # of the base station; in a CSV, this cuts the rows into draws
path_loss_db: 0.0  # further loss; one number, or one per user
noise_dbw: 0.0  # 0 if the file is already divided by the noise's standard deviation
