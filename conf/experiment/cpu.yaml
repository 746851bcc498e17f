# @package _global_
# The paper's 23 rates on CUB, with networks and training sized for two cores.
defaults:
  - override /data: cub

ladder:
  start: neighbour
