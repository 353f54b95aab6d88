"""Factors, diagnostics, quadrature and optimisers."""
