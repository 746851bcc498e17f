# @package _global_
# The price of reality: the best plan for all users at once, on the ideal code, on 5G NR, and with channel error.
command: evaluate

defaults:
  - override /solver: global

table: cub50
curves: measured

report:
  title: The price of a real link
  x: power_dbw

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      link: ideal,nr
      channel_error: 0,0.01
      power_dbw: range(-2,15,2)
