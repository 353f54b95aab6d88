"""The model: what the formulas say, and what that comes to on a set of samples."""
