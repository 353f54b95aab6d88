"""An analysis.toml, from its tables to its results. The command and `caa.run` both come here."""

import os
import shutil
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from caa._api.analysis import prepare_analysis
from caa._api.catch import Catch
from caa._api.fit import Fit
from caa._api.model import sample
from caa._input.data import Landings
from caa._output.exports import FILES, write_exports
from caa._output.report.areas import find_areas
from caa._output.report.view import View
from caa._settings import Analysis, read_analysis
from caa._util.files import write_csv, writing
from caa._util.messages import recording

PathLike = str | os.PathLike[str]
_BY, _AT_LENGTH = "catch_at_age_by.csv", "catch_at_length.csv"
_DESIGN_BY = "design_based_by.csv"
_ALWAYS = "catch_at_age.csv", "design_based.csv", "checks.csv", "report.html", "catch.nc"
_JOURNAL = ".unfinished"
_FIT = ("fit.nc",)


def run(analysis: PathLike, output: PathLike | None = None, *, progress: bool = True) -> Catch:
    """Estimate the catch at age as an analysis.toml describes, just as ``caa run`` does.

    Parameters
    ----------
    analysis : path
        An analysis.toml, or the folder that holds one.
    output : path, optional
        The folder for the tables, exports, report and saved files. Earlier results there are
        replaced whole, and only if the run succeeds. Without it, nothing is written.
    progress : bool
        Whether to show a bar in a terminal or notebook, and to print notes.

    Returns
    -------
    Catch
        It has every modelled age, so give its methods the `plus_group` that you want.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("quick.toml").write_text('''
    ... data = { samples = "samples.csv", landings = "landings.csv" }
    ... model = { formulas = ["age ~ quarter"] }
    ... sampler = { draws = 20, warmup = 20, chains = 1, seed = 1 }
    ... ''')
    >>> catch = caa.run("quick.toml", progress=False)
    >>> catch.at_age().columns[:3].tolist()
    ['age', 'number', 'sd']
    """
    return run_analysis(read_analysis(analysis), output, progress)


def run_analysis(analysis: Analysis, out: PathLike | None, progress: bool = True) -> Catch:
    # Within one recording, a note is shown only the first time.
    with recording(quiet=not progress):
        prepared = prepare_analysis(analysis)
        landings = prepared.landings
        assert landings
        if analysis.polygons:
            find_areas(prepared.layout, landings, analysis.polygons)
        stale = _BY, _DESIGN_BY, _AT_LENGTH, *FILES
        always = [*_ALWAYS, *_FIT]
        with (
            nullcontext()
            if out is None
            else writing(out, stale, always=always, keep=_FIT) as folder
        ):
            journal = None if out is None else Path(out).expanduser() / _JOURNAL
            meanwhile = _load_writers if folder else None
            prepared = replace(prepared, journal=journal, meanwhile=meanwhile)
            fit = sample(prepared, **analysis.sampler, progress=progress)
            plus_group = analysis.output.plus_group
            if folder:
                catch = _predict_and_write(fit, landings, analysis, folder)
            else:
                catch = fit._predict(landings, [], plus_group)
                catch._warn_of_checks(plus_group)
    if journal:
        shutil.rmtree(journal, ignore_errors=True)
    return catch


def _load_writers() -> None:
    from caa._output.report.page import template

    template()
    import_module("caa._util.netcdf")


def _predict_and_write(fit: Fit, landings: Landings, analysis: Analysis, folder: Path) -> Catch:
    from caa._output.report.page import Report

    output = analysis.output
    with ExitStack() as ending:
        try:
            catch = fit._catch(landings, [])
            view = View(catch, **output.summary, polygons=analysis.polygons)
            report = ending.enter_context(Report(view, output.by))
            report.begin(predicted=False)
        finally:
            # The fit is saved whatever becomes of the rest.
            fit.save(folder / "fit.nc")
        # This takes one core and prediction takes all, so it goes beside the figures.
        catch._opinion.whole  # noqa: B018
        if catch._layout.length:
            catch._predict_with_lengths()
        catch._warn_of_convergence(output.plus_group)
        catch._warn_of_checks(output.plus_group)
        report.begin()
        _write(catch, analysis, folder)
        report.write(folder / "report.html")
    return catch


def _write(catch: Catch, analysis: Analysis, folder: Path) -> None:
    output, shown = analysis.output, analysis.output.summary
    # This adds to the notes, which are saved too.
    write_csv(catch.design_based(**shown), folder / "design_based.csv")
    catch.save(folder / "catch.nc")
    write_csv(catch.at_age(**shown), folder / "catch_at_age.csv")
    write_csv(catch.checks(plus_group=output.plus_group), folder / "checks.csv")
    if output.by:
        write_csv(catch.at_age(output.by, **shown), folder / _BY)
        write_csv(catch.design_based(output.by, **shown), folder / _DESIGN_BY)
    if catch._layout.length:
        write_csv(catch.at_length(**shown), folder / _AT_LENGTH)
    write_exports(
        catch,
        folder,
        formats=output.formats,
        year=output.year,
        plus_group=output.plus_group,
        **output.options,
    )
