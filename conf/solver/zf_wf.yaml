# Zero-forcing beams and water-filling.
method: zf_wf
code_rates: null  # null: the best rung for each user; or one fixed rate per user, as in [1.8,1.3]
