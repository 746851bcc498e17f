# @package _global_
# Weighted distortion, MS-SSIM and accuracy against the bandwidth ratio, at 3 W.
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
  title: Quality against bandwidth
  x: bandwidth_ratio
  panels: blocklength

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: ascc,ascc_measured,hevc_adaptive,hevc_best,hevc_fixed,djscc_best,djscc
      blocklength: 256,4096
      bandwidth_ratio: 0.0089,0.0178,0.0356,0.0534,0.0712  # those with a stored DJSCC model
