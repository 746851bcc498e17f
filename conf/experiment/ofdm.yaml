# @package _global_
# Our allocation beside the usual precoders on TDL-C: 4 users, 4 antennas and the standard's MCS.
command: evaluate

defaults:
  - override /channel: tdl

table: cub50_best
curves: measured
link: nr_mcs
users: 4

channel:
  draws: 20

report:
  title: Four users on TDL-C
  x: power_dbw

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      solver: fast,wmmse,rzf,zf_wf
      power_dbw: range(-6,15,4)
