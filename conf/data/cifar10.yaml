# CIFAR-10. It downloads when absent (170 MB).
_target_: muascc.data.cifar10.CIFAR10DataModule
root: data/cifar10  # holds the official batches, or a copy as train/<class>/ and test/<class>/
image_size: 32
val_fraction: 0.1  # of each class's training images
split_seed: 0
# Use only so many images of a split.
max_train: null
max_val: null
max_fit: null
max_held_out: null
note: null  # your own words on the source, kept in the table
num_workers: 0
