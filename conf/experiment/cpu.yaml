# @package _global_
# The paper's 23 rates on CUB, with networks and training sized for two cores.
command: train

defaults:
  - override /data: cub

raw_rungs: true  # the paper's tables are not smoothed
ladder:
  start: neighbour
semantic:
  steps: 80
  learning_rate: 3e-4
  distillation: 1
