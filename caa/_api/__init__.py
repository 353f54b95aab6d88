"""`Model`, `Fit` and `load`: the way from tables to a catch."""
