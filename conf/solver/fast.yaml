# For many users or many channels. Near the optimum, with no proof.
method: fast
