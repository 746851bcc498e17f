# Crops of eight photographs that come with scikit-image, labelled by photograph.
_target_: muascc.data.photographs.PhotographsDataModule
root: null  # no folder is read
image_size: 64
crops_per_region: 4  # there are 128 regions
val_fraction: 0.1  # of each class's training images
split_seed: 0
# Use only so many images of a split.
max_train: null
max_val: null
max_fit: null
max_held_out: null
note: null  # your own words on the source, kept in the table
num_workers: 0
