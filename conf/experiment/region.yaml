# @package _global_
# The MS-SSIM and accuracy that can be had together at 3 W, as the weights vary.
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
  title: The achievable region
  panels: blocklength
  figures: [region]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: ascc,ascc_measured,hevc_adaptive,hevc_best,hevc_fixed,djscc_best,djscc_matched
      blocklength: 256,4096
      # MS-SSIM moves far less than accuracy does, so the trade-off lies near a weight of 1.
      data_weight: 0.05,0.2,0.5,0.7,0.8,0.9,0.95,0.98,0.995
