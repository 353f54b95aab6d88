"""RDBES, IMR, Reca and StoX files, converted to tables and an analysis.toml."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from caa._input.importers import imr
from caa._input.importers.analysis import Analysis
from caa._input.importers.auxiliary import add_age_error, add_classification, add_neighbours
from caa._input.importers.folders import File, files_in
from caa._input.importers.rdbes import from_rdbes, records
from caa._input.importers.reca import PARTS, from_reca
from caa._input.importers.sources import KNOWN, Found, find_all
from caa._input.importers.stox import from_stox
from caa._input.importers.writer import FILES, write_analysis
from caa._util.files import writing
from caa._util.messages import InputError, listing, note, recording

_AUXILIARY = {
    "neighbours": add_neighbours,
    "age error": add_age_error,
    "classification error": add_classification,
}
Files = dict[str, list[tuple[File, str]]]


def import_files(
    sources: Sequence[str | os.PathLike[str]],
    directory: str | os.PathLike[str],
    species: str | int | None = None,
) -> Analysis:
    """Convert `sources`, which are told apart by their contents, and write them to `directory`.

    `species` is an AphiaID, which is needed where the data are of several.
    """
    paths = list(dict.fromkeys(Path(source).expanduser().resolve() for source in sources))
    output = Path(directory).resolve()
    code = None if species is None else records.whole(str(species).strip())
    with recording() as notes, ExitStack() as archives:
        files, others = _sort(paths, output, archives)
        for path in [*others, *(file.path for own in files.values() for file, _ in own)]:
            if path and path.parent == output and path.name.casefold() in FILES:
                raise InputError(f"The import would overwrite {path.name}. Choose another folder.")
        found = find_all(others)
        analysis = _convert(files, found, code)
        analysis.blank_unmeasured()
        for kind, add in _AUXILIARY.items():
            if kind in found:
                add(analysis, found[kind].value, found[kind].place)
        with writing(directory, FILES) as folder:
            write_analysis(analysis, folder, [path.name for path in paths], notes)
    return analysis


def _sort(paths: list[Path], output: Path, archives: ExitStack) -> tuple[Files, list[Path]]:
    """The files of RDBES and of IMR, each with its kind, and the other files that were named."""
    files: Files = {"RDBES": [], "IMR": []}
    others = []
    for path in paths:
        if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe is read only once
            others.append(path)
            continue
        inside, unknown = files_in(path, output, archives), []
        for file in inside:
            if kind := imr.recognise(file):
                files["IMR"].append((file, kind))
            elif kind := records.recognise(file):
                files["RDBES"].append((file, kind))
            else:
                unknown.append(file)
        if [file.path for file in unknown] == [path]:
            others.append(path)
        elif len(unknown) == len(inside):
            raise InputError(
                f"{path.name} is a folder or zip file with no RDBES tables or IMR XML. "
                f"For other data, name the files in it.\n{KNOWN}"
            )
        else:
            _pass_over(unknown)
    return files, others


def _pass_over(files: list[File]) -> None:
    notices = [file for file in files if "disclaimer" in file.name.casefold()]
    if any(b"confidential" in file.head().lower() for file in notices):
        note(
            "The download's notice says that its data are confidential.",
            "Its terms hold for the imported tables too.",
            kind="import",
        )
    if names := [file.name for file in files if file not in notices]:
        note(f"Not carried over: {listing(names)}.", kind="import")


def _convert(files: Files, found: dict[str, Found], species: str | None) -> Analysis:
    data = {kind: item for kind, item in found.items() if kind not in _AUXILIARY}
    frames = {data[kind].place: data.pop(kind).value for kind in list(data) if "RDBES" in kind}
    given = {"RDBES": files["RDBES"] or frames, "IMR": files["IMR"], "Reca or StoX": data}
    if len(kinds := [kind for kind, own in given.items() if own]) > 1:
        raise InputError(f"Data of both {' and '.join(kinds)} were given. Import one at a time.")
    if given["RDBES"]:
        return from_rdbes(records.read_records(files["RDBES"], frames), species)
    if given["IMR"]:
        return imr.from_imr(files["IMR"], species)
    if not data.keys() & PARTS:
        return from_stox(data, species)
    unused = [item.place for kind, item in data.items() if kind in ("Individual", "Landing")]
    if unused:
        note(
            f"Not carried over: {' and '.join(unused)}, since Reca's own tables were given.",
            kind="import",
        )
    if species:
        note("Reca's input names no species, so --species is not used.", kind="import")
    return from_reca(data)
