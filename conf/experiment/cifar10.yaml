# @package _global_
# The paper's second data set, sized for two cores.
command: train

defaults:
  - override /baseline: cifar10
  - override /data: cifar10

raw_rungs: true  # the paper's tables are not smoothed
data: {max_val: 500}
ladder: {min_bits: 400, max_bits: 3200, count: 5, start: neighbour}
codec:
  channels: 48
  latent_channels: 48
  stride: 4
  batch_size: 16
  crop: null
  steps: 900
  rung_steps: 150
  steering_images: 64
classifier: {zoom: 2, freeze_batch_norm: false, batch_size: 32, crop: null, steps: 300, learning_rate: 1e-3}
semantic: {batch_size: 32, crop: null, steps: 50, learning_rate: 5e-5}
probe: {images: 1000, trials: 100, batch_size: 50}
