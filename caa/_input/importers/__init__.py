"""Reca and StoX files, converted to tables and an analysis.toml."""

import os
from collections.abc import Sequence
from pathlib import Path

from caa._input.importers.analysis import Analysis
from caa._input.importers.auxiliary import add_age_error, add_classification, add_neighbours
from caa._input.importers.reca import PARTS, from_reca
from caa._input.importers.sources import Found, find_all
from caa._input.importers.stox import from_stox
from caa._input.importers.writer import FILES, write_analysis
from caa._util.files import writing
from caa._util.messages import InputError, note, recording

_AUXILIARY = {
    "neighbours": add_neighbours,
    "age error": add_age_error,
    "classification error": add_classification,
}


def import_files(
    sources: Sequence[str | os.PathLike[str]], directory: str | os.PathLike[str]
) -> Analysis:
    """Convert `sources`, which are told apart by their contents, and write them to `directory`."""
    paths = list(dict.fromkeys(Path(source).expanduser().resolve() for source in sources))
    for path in paths:
        if path.parent == Path(directory).resolve() and path.name in FILES:
            raise InputError(f"The import would overwrite {path.name}. Choose another folder.")
    with recording() as notes:
        found = find_all(paths)
        analysis = _convert(found)
        analysis.blank_unmeasured()
        for kind, add in _AUXILIARY.items():
            if kind in found:
                add(analysis, found[kind].value, found[kind].place)
        with writing(directory, FILES) as folder:
            write_analysis(analysis, folder, [path.name for path in paths], notes)
    return analysis


def _convert(found: dict[str, Found]) -> Analysis:
    data = {kind: item for kind, item in found.items() if kind not in _AUXILIARY}
    if not data.keys() & PARTS:
        return from_stox(data)
    unused = [item.place for kind, item in data.items() if kind in ("Individual", "Landing")]
    if unused:
        note(f"Not carried over: {' and '.join(unused)}, since Reca's own tables were given.")
    return from_reca(data)
