# @package _global_
# With model=, Optuna looks for the learning rate with the least validation loss.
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
      learning_rate: tag(log, interval(1e-4, 1e-2))
