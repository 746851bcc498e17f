# A minute or two on small images: for trying the commands, not for comparing.
defaults:
  - cpu

subset: 32
tuning: {steps: 30}
hevc: {qualities: [24, 30, 36, 42, 48]}
djscc: {steps: 300, ms_ssim_steps: 100, model_steps: 20, main_steps: 60}
