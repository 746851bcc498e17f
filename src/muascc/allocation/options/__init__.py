"""A user's options: all that `global`, `fast` and the linear solvers know of codecs and links."""
