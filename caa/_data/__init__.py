"""Samples, landings, neighbours and age errors: read, checked and put in one canonical form."""

from caa._data.age_error import read_age_error
from caa._data.landings import Landings, read_landings
from caa._data.lengths import length_classes
from caa._data.neighbours import read_neighbours
from caa._data.reading import Reading
from caa._data.samples import Samples, read_samples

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
