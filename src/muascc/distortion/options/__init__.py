"""Options: the ways to serve a user, which tables make and solvers choose among."""
