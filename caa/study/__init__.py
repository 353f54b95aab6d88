"""Studies: test the intervals, calibrate a model, and plan the sampling."""

from caa.study._calibration import Calibration, calibrate
from caa.study._coverage import Coverage, run
from caa.study._design import Designs, design
from caa.study._halves import split_halves
from caa.study._hidden_ages import hidden_ages
from caa.study._key import age_length_key
from caa.study._scenario import Scenario

__all__ = [
    "Calibration",
    "Coverage",
    "Designs",
    "Scenario",
    "age_length_key",
    "calibrate",
    "design",
    "hidden_ages",
    "run",
    "split_halves",
]
