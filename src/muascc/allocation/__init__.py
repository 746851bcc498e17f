"""Planning problems, plans and the solvers between them."""
