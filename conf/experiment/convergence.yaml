# @package _global_
# How JRPB converges, and how far it ends above the best plan that serves all at once.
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
  title: JRPB's convergence and its distance from the optimum
  x: power_dbw
  figures: [convergence]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: jrpb,fast,global
      power_dbw: range(-4,17,2)
