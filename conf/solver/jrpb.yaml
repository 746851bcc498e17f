# The paper's algorithm: rates, powers and beams in turn. A local method, on the logistic curves.
method: jrpb
rate_start: best  # descend from each user's best rung; or lowest, as the paper prints it
power_start: best  # the best of a few simple splits of the power; or equal
tolerance: 1.0e-4  # a loop ends when the objective falls by less than this fraction
max_iterations: 100  # of each loop
rounding: best  # tries the rungs nearby; or down, to the rung below, as the paper does
