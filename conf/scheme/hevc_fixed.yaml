# The paper's ZF-WF-BPG: HEVC at fixed code rates, and the clean classifier.
_target_: muascc.evaluation.schemes.Digital
label: HEVC
baseline: hevc
solver:
  method: zf_wf
  code_rates: [1.8, 1.3]
curves: measured
baselines: ${baselines}
