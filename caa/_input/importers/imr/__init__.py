"""The XML formats of Norway's Institute of Marine Research: biotic v3, and landings v2."""

from collections.abc import Sequence

from caa._input.importers.analysis import Analysis
from caa._input.importers.folders import File
from caa._input.importers.imr.biotic import read_biotic
from caa._input.importers.imr.landings import read_landings
from caa._input.importers.imr.xml import root_of
from caa._input.importers.programme import propose
from caa._util.messages import InputError


def recognise(file: File) -> str:
    """ "biotic", "landings", or "" for any other file."""
    namespace, root = root_of(file)
    if root in ("mission", "missions"):
        if "nmdbiotic/v3" not in namespace and namespace:
            raise InputError(
                f"{file.name} has the format {namespace}. Export it as biotic version 3 or 3.1."
            )
        return "biotic"
    return "landings" if root in ("Landingsdata", "Seddellinje") else ""


def from_imr(files: Sequence[tuple[File, str]], species: str | None) -> Analysis:
    biotic, landed = ([f for f, own in files if own == kind] for kind in ("biotic", "landings"))
    if not biotic:
        raise InputError("Only landings were given. Name the biotic files too.")
    fish, species, names = read_biotic(biotic, species)
    return propose(fish, read_landings(landed, species, names))
