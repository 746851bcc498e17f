# @package _global_
# Distortion against the number of users, half of each task, over Rayleigh fading.
command: evaluate

defaults:
  - override /solver: fast
  - override /channel: rayleigh

table: cub50
curves: logistic
link: ideal

channel:
  antennas: 8
  draws: 100

report:
  title: Quality against the number of users
  x: users

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scheme: ascc,ascc_measured,hevc_adaptive,hevc_best,hevc_fixed,djscc_best,djscc
      users: 2,4,6,8
