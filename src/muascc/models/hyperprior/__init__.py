"""The paper's codec: a scale hyperprior for each rung, its bitstream and its semantic decoder."""
