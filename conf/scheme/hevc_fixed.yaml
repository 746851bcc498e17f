# The paper's ZF-WF-BPG: HEVC at fixed code rates, and the clean classifier.
_target_: muascc.evaluation.schemes.Digital
label: HEVC
baseline: hevc
solver:
  method: zf_wf  # the allocation that the scheme is bound to
  code_rates: [1.8, 1.3]  # bits in a channel use, for each user
curves: measured
baselines: ${baselines}
