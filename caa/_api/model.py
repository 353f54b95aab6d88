"""The model as users write it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from caa._api.fit import Fit, count_cores
from caa._api.sampling import add_draws, reach_target
from caa._input.data import Landings
from caa._input.tables.faults import Faults
from caa._input.tables.reader import Source
from caa._model.adequacy import report_thin_data
from caa._model.coverage import Cells, report_mismatches
from caa._model.dataset import Dataset, read_dataset, read_landed
from caa._model.design import adapt, with_parts, with_raised_parts
from caa._model.landed import check_landings
from caa._model.layout import Layout
from caa._model.posterior import Posterior
from caa._model.slips import report_slips
from caa._model.specification import Specification
from caa._sampler.chain import Snapshot
from caa._sampler.imputation.advice import report_key
from caa._sampler.journal import Journal
from caa._sampler.sweep import Schedule
from caa._storage import StoredFit
from caa._util.arguments import whole_number
from caa._util.messages import Advice, InputError, recording
from caa._util.seeds import resolve_seed

_UNSTARTED = Snapshot({}, {}, 0)


@dataclass(frozen=True)
class Prepared:
    """Everything read and checked, ready to sample. `journal` is a folder for finished legs."""

    layout: Layout
    landings: Landings | None
    notes: list[Advice]
    journal: Path | None = None
    # What this process can do while others run the chains.
    meanwhile: Callable[[], None] | None = None


def prepare(
    model: "Model",
    samples: Source,
    weights: Source | None,
    landings: Any,
    check: Callable[[Dataset | None, Landings | None], None] | None = None,
    *,
    key: Source | None = None,
    plus_group: int | None = None,
) -> Prepared:
    """Read the tables and set the model up. One error holds as many faults as can be found.

    `check` looks for further faults in whichever of the tables could be read. It is for callers
    that go on to predict these landings, and they are told at once which levels have no samples.
    """
    specification, dataset, landed, layout = model._specification, None, None, None
    with Faults() as faults:
        with recording() as notes:
            with faults.catching():
                dataset = read_dataset(specification, samples, weights, key)
                specification, dataset = with_raised_parts(specification, dataset)
            if landings is not None:
                with faults.catching():
                    landed = read_landed(specification, dataset, landings)
            if dataset:
                with faults.catching():
                    completed = specification.with_haul_size(
                        set(landed.table.columns) if landed else None
                    )
                    report_slips(completed, dataset)
                    completed = adapt(completed, dataset)
                    layout = Layout(completed, dataset)
                    report_thin_data(layout, plus_group)
                    report_key(layout)
        if layout and landed:
            # These notes belong to the catch, not to the fit.
            with faults.catching(), recording(mute=check is None):
                report_mismatches(layout, landed)
                check_landings(layout, landed, whole=True)
                Cells(layout, landed)
        if check:
            check(dataset, landed)
    assert layout
    return Prepared(layout, landed, notes)


def sample(
    prepared: Prepared,
    *,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    thin: int = 1,
    split_start: bool = True,
    progress: bool = True,
    target_ess: int | None = None,
) -> Fit:
    """The second half of `Model.fit`. With a journal in `prepared`, it can be killed and go on."""
    draws, chains = whole_number("draws", draws), whole_number("chains", chains)
    if split_start not in (True, False):
        raise InputError(f"split_start is {split_start!r}. Give true or false.")
    warmup, thin = whole_number("warmup", warmup, least=0), whole_number("thin", thin)
    schedule, cores = Schedule(warmup, thin, bool(split_start)), count_cores(cores)
    target = None if target_ess is None else whole_number("target_ess", target_ess)
    layout, journal = prepared.layout, None
    if prepared.journal:
        journal = Journal(prepared.journal, layout, seed, (schedule, draws, chains, target))
    seed = journal.seed if journal else resolve_seed(seed)
    empty = StoredFit(Posterior(layout, {}, seed), prepared.notes, schedule, [_UNSTARTED] * chains)
    options: dict[str, Any] = {"cores": cores, "progress": progress, "journal": journal}
    stored = add_draws(empty, draws, restart=seed, meanwhile=prepared.meanwhile, **options)
    if target:
        stored = reach_target(stored, prepared.landings, target, **options)
    return Fit(stored, cores, quiet=not progress)


class Model:
    """A catch-at-age model: proportion at age, length given age, and weight given length.

    A table is a DataFrame or a path.

    Parameters
    ----------
    *formulas : str
        One for `age`, such as ``"age ~ quarter + iid(gear)"``. Those for `length` and `weight`
        take its terms if left out.
    ages : (int, int), optional
        The youngest and oldest group; by default the range that was read.
    neighbours : table or dict, optional
        Pairs of adjacent areas, for `car` and `icar`.
    priors : {"weak", "report"}
        The default priors. A term's keywords replace its own.
    length_only : {"key", "cut", "full"}, optional
        How unread fish get ages. "key" imputes them from a smooth age-length key. The others draw
        them from the model, and differ in whether units without any read age inform length given
        age ("full") or not ("cut"). The default is "key", except that it is "cut" for a length
        formula under the report's defaults.
    age_error : table, optional
        The chance of each read age (down) given the true age (across).
    stocks : dict, optional
        `column`, and for each stock its otolith types `certain` and `uncertain`, their chances
        `correct` of a right classification, and optionally its own `age_error`.
    delta_age : float
        A share added to every age in the fully read units, and taken off in prediction.
    columns, units : dict, optional
        The tables' names for our columns, and the units of measure of `length`, `weight` and
        `landings` where they are not cm and kg.
    defaults : {"flexible", "report"}, optional
        What fills in whatever the formulas leave out: our best model, or that of the ECA report.
        Left out, it is "report" if a length or weight formula, ``priors="report"`` or a
        `length_only` of "cut" or "full" is given, and otherwise "flexible".
    sex : str, optional
        The column with each fish's sex, which may be empty. Each sex gets its own growth, and
        tables get a leading `sex` column with a level "total".
    parts : str, optional
        A column that divides a unit into parts, such as market categories. Formulas and landings
        may name it. The parts share their unit's effects through a term ``iid(whole_unit)``.

    Examples
    --------
    >>> caa.Model("age ~ quarter + iid(gear)", defaults="report").formulas[1]
    'length ~ log(age) + quarter + iid(gear)'
    """

    def __init__(
        self,
        *formulas: str,
        ages: Sequence[int] | None = None,
        neighbours: Any = None,
        priors: str = "weak",
        length_only: str | None = None,
        age_error: Source | None = None,
        stocks: Mapping[str, Any] | None = None,
        delta_age: float = 0.0,
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        defaults: str | None = None,
        sex: str | None = None,
        parts: str | None = None,
    ) -> None:
        if len(formulas) == 1 and isinstance(formulas[0], list | tuple):
            raise InputError("Give each formula as an argument of its own: Model(*formulas).")
        self._specification = Specification(
            with_parts(formulas, parts),
            ages=ages,
            neighbours=neighbours,
            priors=priors,
            length_only=length_only,
            age_error=age_error,
            stocks=stocks,
            delta_age=delta_age,
            columns=columns,
            units=units,
            defaults=defaults,
            sex=sex,
            parts=parts,
        )

    @property
    def formulas(self) -> list[str]:
        """The formulas, with those that were left out filled in."""
        return self._specification.formulas

    def fit(
        self,
        samples: Source,
        weights: Source | None = None,
        *,
        key: Source | None = None,
        landings: Source | None = None,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 4,
        cores: int | None = None,
        seed: int | None = None,
        thin: int = 1,
        split_start: bool = True,
        progress: bool = True,
        target_ess: int | None = None,
    ) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        samples : table
            One row per fish: `unit`, `length` (cm), `age` (empty if unread) and the covariates.
        weights : table, optional
            Weighed fish (kg), if they are not those of `samples`.
        key : table, optional
            Fish that were sampled apart from the catch's lengths: `length`, `age`, and if known
            `weight`, `unit`, time of year and the covariates. They inform age, sex and weight
            given length, and never the lengths in the catch.
        landings : table, optional
            Checked against the samples before sampling starts. A haul-size submodel takes only the
            terms that they name.
        draws, warmup, chains : int
            The draws kept from each chain, the sweeps discarded before them, and the chains.
        cores : int, optional
            Worker processes; by default one for each core. They do not change the draws.
        seed : int, optional
            By default a new one, which the fit records.
        thin : int
            Sweeps for each draw that is kept.
        split_start : bool
            Whether the first fifth of the warm-up sees the aged fish only.
        target_ess : int, optional
            After `draws`, go on until every age with 1% of the catch has this effective sample size
            and an R-hat of at most 1.01. It stops with a warning at 10,000 draws in each chain, or
            ten times `draws` if that is more. Without `landings` the sampled cells stand in.
        progress : bool
            Whether to show a bar in a terminal or notebook, and to print notes. They are logged to
            the logger "caa" and kept in `Fit.notes` either way.

        Returns
        -------
        Fit

        Examples
        --------
        >>> model = caa.Model("age ~ quarter + iid(gear)", ages=(2, 11))
        >>> fit = model.fit("samples.csv", draws=10, warmup=10, chains=1, seed=1, progress=False)
        >>> fit.posterior.sizes["age"]
        10
        """
        with recording(quiet=not progress):
            prepared = prepare(self, samples, weights, landings, key=key)
        return sample(
            prepared,
            draws=draws,
            warmup=warmup,
            chains=chains,
            cores=cores,
            seed=seed,
            thin=thin,
            split_start=split_start,
            progress=progress,
            target_ess=target_ess,
        )

    def __repr__(self) -> str:
        return "\n".join(["Catch-at-age model", *self._specification.describe()])
