# @package _global_
# A small ladder on pictures that come with scikit-image: minutes on a CPU, and no download.
command: train

defaults:
  - override /baseline: quick
  - override /data: photographs

ladder: {min_bits: 600, max_bits: 4800, count: 4}
codec: {channels: 32, latent_channels: 48, stride: 8, batch_size: 4, crop: null, steps: 500, rung_steps: 100}
classifier:
  name: test_resnet
  pretrained: false
  freeze_batch_norm: false
  batch_size: 16
  crop: null
  steps: 200
  learning_rate: 3e-3
semantic: {batch_size: 16, crop: null, steps: 30, learning_rate: 3e-4}
probe: {trials: 32, batch_size: 16}
trainer: {checkpoint_steps: 50}
