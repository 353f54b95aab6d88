"""Which column of the landings holds areas, and their outlines."""

import os
import re
from dataclasses import dataclass
from typing import Any

from caa._input.data import Landings
from caa._input.data.polygons import is_polygon_file, of_rectangles, read_polygons
from caa._model.layout import Layout
from caa._util.messages import InputError, listing

_AREA = re.compile("area|strat|rect|region|division|zone|location", re.IGNORECASE)
# A column holds rectangles if this share of its labels are such.
_MOSTLY = 0.5


@dataclass(frozen=True)
class Areas:
    column: str
    shapes: dict[str, Any]


def find_areas(
    layout: Layout, landings: Landings, polygons: str | os.PathLike[str] | None
) -> Areas | None:
    """From `polygons`, from a file of them that gave the neighbours, or from ICES rectangles."""
    table, neighbours = landings.table, layout.specification.neighbours
    labels = {str(c): list(table[c].unique()) for c in table if table[c].dtype != float}
    source = neighbours if polygons is None and is_polygon_file(neighbours) else polygons
    if source is None:
        found = [Areas(c, of_rectangles(own).shapes) for c, own in labels.items()]
        return next((x for x in found if len(x.shapes) > _MOSTLY * len(labels[x.column])), None)
    # Quarters and areas may both be numbered from 1, so the columns that look spatial come first.
    terms = [block.term for submodel in layout.submodels for block in submodel.terms]
    spatial = {c for term in terms if term.random and not term.exchangeable for c in term.columns}
    named = [c for c in labels if _AREA.search(c)]
    for columns in [c for c in named if c in spatial], named, [*labels]:
        if columns:
            shapes = read_polygons(source, [x for c in columns for x in labels[c]]).shapes
            matches = {c: len(set(labels[c]) & set(shapes)) for c in columns}
            if any(matches.values()):
                return Areas(max(columns, key=matches.__getitem__), shapes)
    if polygons is None:
        return None
    raise InputError(
        f"No column of {landings.name} has the areas of {polygons} "
        f"({listing(read_polygons(polygons).shapes)}). Give the landings a column with them."
    )
