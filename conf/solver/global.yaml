# Branch and bound: the optimum, with a proven lower bound.
method: global
gap: 1.0e-4  # stop when distortion - lower_bound <= gap * distortion
time_limit_s: 60.0  # per channel draw; null for no limit
memory_limit_mb: 512.0
