# HEVC under our solvers, which tells the codec's gain from the allocation's.
_target_: muascc.evaluation.schemes.Digital
label: HEVC tuned
baseline: hevc-strong
solver: ${solver}
instead_of_jrpb: global  # JRPB plans on the logistic
curves: measured
baselines: ${baselines}
