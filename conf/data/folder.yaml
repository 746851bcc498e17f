# Your own images: <root>/<class>/, or <root>/train/<class>/ and <root>/test/<class>/.
_target_: muascc.data.folders.FolderDataModule
root: null
image_size: 256
test_fraction: 0.3  # of each class, where the folder has no split of its own
val_fraction: 0.1  # of each class's training images
split_seed: 0
# Use only so many images of a split.
max_train: null
max_val: null
max_fit: null
max_held_out: null
note: null  # your own words on the source, kept in the table
num_workers: 0
