# One of CompressAI's models.
defaults:
  - own

name: compressai
label: ${.codec.model}
codec:
  _target_: muascc.models.compressai_ladder
  model: bmshj2018-hyperprior  # a name in its zoo
  qualities: [1, 2, 3, 4, 5]  # of the zoo's weights, which are downloaded
  metric: ms-ssim  # or: mse
  checkpoints: null  # in their place, a list of your own files for that model
