# For a GPU and many cores: as much training as the paper preset's codecs, and every image.
defaults:
  - cpu

subset: null
tuning: {steps: 10000}
hevc:
  qualities: [24, 26, 28, 30, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 51]
djscc:
  channels: 128
  steps: 300000
  ms_ssim_steps: 100000
  learning_rate: 5e-4
  model_steps: 60000
  main_steps: 100000
  model_learning_rate: 2e-4
  main_snrs_db: [1, 4.6, 6.6, 15]
  test_snrs_db: [-15, -10, -7, -4, -2, 3, 8, 12, 18, 21, 25, 30]
