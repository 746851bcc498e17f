# Send real images over the plan. Whole packets fail at the link's rate.
_target_: muascc.evaluation.simulation.simulate_outcome
mode: packets  # set by the choice
data:
  root: null  # the data set that the table was trained on; the embedded photographs need none
split: held_out  # or: fit, val
images: null  # only the first so many
repeats: 1  # of each image; one that arrives undamaged is decoded only once
seed: 0  # of errors and noise
weights_dir: null  # the out_dir of the training; null: the table's own folder
pictures: 4  # images that the report shows as received
pictures_from: null  # a folder of your own pictures, in place of the data set; or: photographs
masks:
  classes: null  # the value or colour of each class in the masks, as in [1] or [[128, 0, 0]]; null: as the table was measured
  background: null  # its value or colour; null: 0 or black
  ignore: null  # the value or colour of unlabelled pixels
max_side: 1024  # larger pictures from there are reduced to this
device: auto  # or: cpu, gpu
codec: null  # for a table of your own codec or DJSCC model: what measure.codec was. A training's folder needs none
tasks: []  # for a table of your own tasks: what measure.tasks was
backbone: null  # a folder with the weights of facebook/dinov2-small; null: the model hub's
