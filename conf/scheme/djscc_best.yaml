# ZF-WF-DJSCC at its strongest: for each user, the best stored model and classifier at its SNR.
_target_: muascc.evaluation.schemes.Analog
label: DJSCC
strongest: true
baselines: ${baselines}
