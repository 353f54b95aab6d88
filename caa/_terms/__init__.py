"""Formulas, and the terms and growth functions that they name."""
