# @package _global_
# Optuna looks for the learning rates with the least validation distortion.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweeper:
    direction: minimize
    n_trials: 12
    n_jobs: 2  # trials that are proposed together
    sampler:
      seed: ${seed}
      n_startup_trials: 4
    params:
      codec.rung_learning_rate: tag(log, interval(1e-4, 3e-3))
      semantic.learning_rate: tag(log, interval(1e-5, 1e-3))
