# The baselines (stage=hevc, djscc or baselines), sized for two cores and 256 × 256 images.
_target_: muascc.training.baselines.recipe.BaselineSettings
bandwidth_ratios: [0.0089, 0.0178, 0.0356, 0.0534, 0.0712]  # at which both baselines exist
main_ratio: 0.0356  # the ratio nearest to this is trained longest and measured on every image
subset: 128  # "fit" images for the points away from it; null measures all of them everywhere

tuning:  # of a copy of the clean classifier, on each baseline's output
  _target_: muascc.training.recipe.Schedule
  batch_size: ${semantic.batch_size}  # images in a step
  crop: ${semantic.crop}  # the side of training crops; null for whole images
  steps: 400  # training steps
  learning_rate: ${semantic.learning_rate}  # the highest learning rate

hevc:
  _target_: muascc.training.baselines.recipe.HevcSettings
  code_rates: [1.3, 1.8]  # the paper's form has a rung of R_c × T bits for each, at each ratio
  # The strongest form has a rung for each.
  qualities: [27, 30, 33, 35, 37, 38, 39, 40, 41, 42, 43, 45, 47, 49, 51]  # rate factors, from 1 (best) to 51
  main_code_rates: [1.6, 3.0]  # its rungs in this range at the main ratio get every image

djscc:
  _target_: muascc.training.baselines.recipe.DjsccSettings
  channels: 32  # the width
  stride: 8  # pixels per place, each way; 4 is the original
  batch_size: ${codec.batch_size}  # images in a step
  crop: ${codec.crop}  # the side of training crops; null for whole images
  steps: 6000  # from scratch, on MSE, at all ratios in turn
  ms_ssim_steps: 4000  # the same, continued on MS-SSIM
  learning_rate: 5e-3  # for those two
  model_steps: 700  # then for each model, of one loss, ratio and SNR
  main_steps: 1500  # in their place, for the main ratio at the first SNR
  model_learning_rate: 1.5e-3  # for those two
  snrs_db: [10]  # trained at, for every ratio
  main_snrs_db: [5.5]  # and for the main ratio; the paper's two users have 6.6 and 4.6 dB at 3 W
  tuning_snrs_db: [1, 4, 5.5, 7, 10, 15]  # drawn from, to tune the classifier
  test_snrs_db: [-10, -4, 1, 15, 25]  # measured at, besides the SNRs trained at
