# @package _global_
# Your own network, on pictures that come with scikit-image. model=my_nets.MyNet chooses this preset.
command: train

defaults:
  - override /data: photographs

model:
  _target_: ???
