# Oxford-IIIT Pet with its trimaps, in its official layout and with any number of its breeds.
_target_: muascc.data.segmented.PetDataModule
root: data/oxford-iiit-pet  # the folder that holds images/ and annotations/
image_size: 256  # the side of the squares that are sent
val_fraction: 0.1  # of each class's training images
split_seed: 0  # decides which image is in which split
max_train: null  # use only so many training images
max_val: null  # the same, of the validation images
max_fit: null  # the same, of those that the table is measured on
max_held_out: null  # the same, of the held-out images
note: null  # your own words on the source, kept in the table
num_workers: 0  # processes that read images; 0 reads them in the main one
