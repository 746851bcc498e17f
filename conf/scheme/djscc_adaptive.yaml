# DJSCC under our solvers, so that it has the same beamforming as a digital scheme.
_target_: muascc.evaluation.schemes.Analog
label: DJSCC
solver: ${solver}
instead_of_jrpb: global  # JRPB plans on the logistic
baselines: ${baselines}
