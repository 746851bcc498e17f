# @package _global_
# The shipped codec and features against HEVC and DJSCC at their strongest, on 5G NR: predicted.
command: evaluate

defaults:
  - override /solver: global

table: cub50_best
curves: measured
link: nr

report:
  title: Quality against power on 5G NR
  x: power_dbw

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: ascc,hevc_features,hevc_adaptive,djscc_adaptive
      power_dbw: range(-2,15,2)
