# One codec for every rate, at the size of the shipped weights. It replaces `codec`.
_target_: muascc.training.recipe.VariableRateSettings
start: null  # weights to go on from: shipped, or a training's out_dir. The sizes are then theirs
fine: 96  # the width at 1/8 of the picture's size
coarse: 128  # the width at 1/16
state: 80  # the width of the prior
groups: [12, 44, 328]  # latents for each 16 × 16 patch, in the order that they are sent
depth: 2  # blocks at each size

main:  # at a level learning rate
  _target_: muascc.training.recipe.Schedule
  steps: 40000  # training steps
  batch_size: 16  # images in a step
  crop: 128  # the side of training crops; null for whole images
  learning_rate: 1e-3  # the highest learning rate

polish:  # then at a falling one, on whole images
  _target_: muascc.training.recipe.Schedule
  steps: 30000  # training steps
  batch_size: 4  # images in a step
  crop: null  # the side of training crops; null for whole images
  learning_rate: 7e-4  # the highest learning rate

tuning:  # of a copy of the clean classifier, for semantic users who are sent pictures
  _target_: muascc.training.recipe.Schedule
  steps: 400  # training steps
  batch_size: ${semantic.batch_size}  # images in a step
  crop: ${semantic.crop}  # the side of training crops; null for whole images
  learning_rate: ${semantic.learning_rate}  # the highest learning rate
