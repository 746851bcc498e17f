# @package _global_
# A picture, a bird's class and a pet's mask on 5G NR, in groups that take turns, beside HEVC.
command: evaluate

defaults:
  - override /solver: global
  - override /channel: rayleigh

table: [birds, birds, pets]
tasks: [data, semantic, segmentation]
weights: equal
curves: measured
link: nr
access: scheduled

channel:
  antennas: 2
  draws: 10

report:
  title: A picture, a bird's class and a pet's mask, on 5G NR
  x: power_dbw

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: ascc,hevc_features,hevc_adaptive
      power_dbw: range(-2,15,4)
