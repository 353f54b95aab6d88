"""Checks for a new term or growth function. A wrong precision still runs, so they test the sums."""

from caa.testing._growth import GROWTH_CHECKS, check_growth
from caa.testing._term import TERM_CHECKS, check_term

__all__ = ["GROWTH_CHECKS", "TERM_CHECKS", "check_growth", "check_term"]
