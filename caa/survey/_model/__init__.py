"""The spatio-temporal-length model of survey catches."""
