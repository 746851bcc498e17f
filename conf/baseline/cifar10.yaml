# For 32 × 32 images on two cores, with ratios up to the 1/6 that is customary for them.
defaults:
  - cpu

bandwidth_ratios: [0.0356, 0.0712, 0.1667]
main_ratio: 0.1667
subset: 500
tuning: {steps: 200}
hevc: {qualities: [20, 24, 27, 30, 33, 36, 39, 42, 46, 51]}
djscc: {channels: 48, steps: 1500, ms_ssim_steps: 600, model_steps: 200, main_steps: 500}
