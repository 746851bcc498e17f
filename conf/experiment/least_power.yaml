# @package _global_
# The least power against the ceiling on two users' pictures, on TDL-C with the standard's MCS.
command: evaluate

defaults:
  - override /solver: fast
  - override /channel: tdl

table: cub50_best
curves: measured
link: nr_mcs
tasks: [data, data]
weights: equal
objective: power
power_w: 100.0

channel:
  draws: 5
  subbands: 12
  subcarriers_per_subband: 24

report:
  title: The least power that meets a ceiling, on TDL-C
  x: max_distortion

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      channel.receive_antennas: 1,2
      max_distortion: 0.02,0.03,0.045,0.07,0.1
