# CUB-200-2011, with any number of its classes. It downloads when absent (1.2 GB).
_target_: muascc.data.cub.CUBDataModule
root: data/cub  # the folder CUB_200_2011, or its parent
image_size: 256
val_fraction: 0.1  # of each class's training images
split_seed: 0
# Use only so many images of a split.
max_train: null
max_val: null
max_fit: null
max_held_out: null
note: null  # your own words on the source, kept in the table
num_workers: 0
