# Your own pictures with masks: images/ beside masks/, in <root> or in each of its splits; or VOC's layout.
_target_: muascc.data.segmented.MaskDataModule
root: null
image_size: 256  # the side of the squares that are sent
masks:
  classes: null  # the value or colour of each class in the masks, as in [1] or [[128, 0, 0]]; null: by the manual's rule
  background: null  # its value or colour; null: 0 or black
  ignore: null  # the value or colour of unlabelled pixels
test_fraction: 0.3  # of the pictures, where the folder has no split of its own
val_fraction: 0.1  # of each class's training images
split_seed: 0  # decides which image is in which split
max_train: null  # use only so many training images
max_val: null  # the same, of the validation images
max_fit: null  # the same, of those that the table is measured on
max_held_out: null  # the same, of the held-out images
note: null  # your own words on the source, kept in the table
num_workers: 0  # processes that read images; 0 reads them in the main one
