"""Samples, landings, neighbours and age errors: read, checked and put in one canonical form."""

from caa._input.data.age_error import read_age_error
from caa._input.data.landings import Landings, read_landings
from caa._input.data.lengths import length_classes
from caa._input.data.neighbours import read_neighbours
from caa._input.data.reading import Reading
from caa._input.data.samples import Samples, read_samples

__all__ = [
    "Landings",
    "Reading",
    "Samples",
    "length_classes",
    "read_age_error",
    "read_landings",
    "read_neighbours",
    "read_samples",
]
