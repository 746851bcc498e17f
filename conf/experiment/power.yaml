# @package _global_
# Weighted distortion, MS-SSIM and accuracy against power, at both of the paper's blocklengths.
command: evaluate

defaults:
  - override /solver: jrpb

# The paper's method, whatever the defaults are.
table: cub50
curves: logistic
link: ideal
solver:
  rounding: down

report:
  title: Quality against power
  x: power_dbw
  panels: blocklength

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: ascc,ascc_measured,hevc_adaptive,hevc_best,hevc_fixed,djscc_best,djscc
      blocklength: 256,4096
      power_dbw: range(-2,15,2)
