# Your own images: <root>/<class>/, or <root>/train/<class>/ and <root>/test/<class>/. With model=, a plain folder will do.
_target_: muascc.data.folders.FolderDataModule
root: null
image_size: 256  # the side of the squares that are sent
test_fraction: null  # where the folder has no split of its own; null: 0.3 of each class, or 0.2 of a plain folder
val_fraction: 0.1  # of each class's training images
split_seed: 0  # decides which image is in which split
max_train: null  # use only so many training images
max_val: null  # the same, of the validation images
max_fit: null  # the same, of those that the table is measured on
max_held_out: null  # the same, of the held-out images
note: null  # your own words on the source, kept in the table
num_workers: 0  # processes that read images; 0 reads them in the main one
