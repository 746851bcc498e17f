# @package _global_
# The paper's setting, for GPUs: all of CUB, the full-size hyperprior and ResNet-152.
# The paper gives no step counts or learning rates; these are customary ones.
command: train

defaults:
  - override /baseline: paper
  - override /data: cub

raw_rungs: true  # the paper's tables are not smoothed
data:
  num_workers: 4
ladder: {min_bits: 2400, max_bits: 93000, count: 23, start: anchor}
codec:
  channels: 192
  latent_channels: 320
  optimizer: adam
  straight_through: false
  batch_size: 16
  crop: null
  steps: 400000
  learning_rate: 1e-4
  rung_steps: 60000
  rung_learning_rate: 1e-4
  mse_warmup: 0.02
  steering_images: 128
classifier:
  name: resnet152.a1_in1k
  freeze_batch_norm: false
  batch_size: 32
  crop: null
  steps: 5000
semantic: {batch_size: 32, crop: null, steps: 3000, learning_rate: 5e-5}
probe: {trials: 2000, flips: [1, 2, 3, 5, 8, 16, 32, 128], batch_size: 32}
trainer: {checkpoint_steps: 1000}
