"""What the codes of DATRAS mean, from ICES's vocabulary (vocab.ices.dk)."""

from typing import NamedTuple

HAUL_VALIDITY = {
    "V": "valid",
    "N": "no oxygen",
    "S": "standard",
    "C": "calibrated",
    "A": "additional, not for indices",
    "P": "partly valid",
    "M": "midwater",
    "I": "invalid",
}
COUNTED_HAULS = ("V", "N")
DATA_TYPES = ("C", "R", "S", "P")

MEASURED = ("1", "2", "10")
"""The values of SpecVal whose lengths are representative and meant for use."""
UNMEASURED = {
    "0": "invalid",
    "3": "lengths incomplete",
    "4": "total number only",
    "5": "presence only",
    "6": "weight only",
    "7": "number and weight only",
    "8": "volume only",
    "9": "not for use",
}

PLUS_LENGTH = "9"
LENGTH_CODES = {
    ".": (1, 1),
    "0": (1, 5),
    "1": (10, 10),
    "2": (10, 20),
    "5": (10, 50),
    PLUS_LENGTH: (1, 10),
}
"""For each LngtCode, the mm in one unit of LngtClass and the width of a class in mm.

ICES gives no unit for a plus group, so `_records` finds it from the species' other lengths.
"""

CODE_SYSTEMS = {"W": "WoRMS", "T": "TSN", "N": "NODC"}
SEXES = {"F": "F", "B": "F", "M": "M"}
"""A berried animal is a female. The other codes give no sex."""

ALL_STANDARD, PELAGIC, ROUNDFISH = "1", "2", "3"
"""Values of StdSpecRecCode. 0 is no standard species, and 4 is some of them."""
ALL_BYCATCH = ("1", "2", "6")
"""The values of BycSpecRecCode under which every fish is recorded."""


class Standard(NamedTuple):
    """A standard species: the StdSpecRecCode of its group, and mm that no such fish exceeds."""

    group: str
    longest: int


# By AphiaID and TSN.
STANDARD_SPECIES = {
    code: species
    for codes, species in {
        ("126417", "161722"): Standard(PELAGIC, 500),  # herring
        ("126425", "161789"): Standard(PELAGIC, 250),  # sprat
        ("127023", "172414"): Standard(PELAGIC, 750),  # mackerel
        ("126436", "164712"): Standard(ROUNDFISH, 2000),  # cod
        ("126437", "164744"): Standard(ROUNDFISH, 1200),  # haddock
        ("126438", "164758"): Standard(ROUNDFISH, 950),  # whiting
        ("126441", "164727"): Standard(ROUNDFISH, 1400),  # saithe
        ("126444", "164756"): Standard(ROUNDFISH, 400),  # Norway pout
        ("127143", "172902"): Standard(ALL_STANDARD, 1000),  # plaice
    }.items()
    for code in codes
}
