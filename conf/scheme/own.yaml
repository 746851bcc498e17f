# A codec that `muascc-train measure=own` has put beside the table, under the chosen solver.
_target_: muascc.evaluation.schemes.Digital
label: Own codec
table_label: '{}'
baseline: own  # its measure.name
solver: ${solver}
instead_of_jrpb: global  # JRPB plans on the logistic
curves: measured
baselines: ${baselines}
