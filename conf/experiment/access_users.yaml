# @package _global_
# The four kinds of access against the number of users, on two antennas and 5G NR, over Rayleigh fading.
command: evaluate

defaults:
  - override /solver: fast
  - override /channel: rayleigh

table: cub50_best
curves: measured
link: nr
power_dbw: 10

channel:
  antennas: 2
  draws: 30

report:
  title: Who shares the air, against the number of users
  x: users

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      access: sdma,tdma,scheduled,noma
      users: 2,4,6,8,12,16
