# ZF-WF-BPG at its strongest: the best code rate for each user, and a classifier tuned on HEVC.
_target_: muascc.evaluation.schemes.Digital
label: HEVC tuned
baseline: hevc-strong
solver:
  method: zf_wf
curves: measured
baselines: ${baselines}
