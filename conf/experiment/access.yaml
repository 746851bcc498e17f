# @package _global_
# The four kinds of access against power, on two antennas and 5G NR, over Rayleigh fading.
command: evaluate

defaults:
  - override /solver: fast
  - override /channel: rayleigh

table: cub50_best
curves: measured
link: nr
users: 4

channel:
  antennas: 2
  draws: 30

report:
  title: Who shares the air, against power
  x: power_dbw

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      access: sdma,tdma,scheduled,noma
      power_dbw: range(-2,23,4)
