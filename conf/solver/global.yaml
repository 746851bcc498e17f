# Branch and bound: the optimum among the plans of `access`, with a proven lower bound; noma has none.
method: global  # or a function of your own: my_module.my_method
gap: 1.0e-4  # stop when distortion - lower_bound <= gap * distortion
time_limit_s: 60.0  # per channel draw; null for no limit
memory_limit_mb: 512.0  # for the open boxes
