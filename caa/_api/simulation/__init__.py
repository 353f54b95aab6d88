"""Samples and their true catch, drawn from the model that a fit assumes."""
