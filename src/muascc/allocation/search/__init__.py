"""The solvers `global` and `fast`, which search over the powers of the dual uplink."""
