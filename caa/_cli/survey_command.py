"""Compute survey indices at length and at age, with uncertainty, from DATRAS exchange files."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from caa.survey import Index, Survey

_SURVEY = (
    *("year", "quarter", "index_areas", "weighted", "day_only"),
    *("plus_group", "key_step", "length_limits", "borrow", "gear"),
)
_ALWAYS = ("cpue_at_length.csv", "cpue_at_age.csv", "cpue_map.png", "notes.txt")
_SOMETIMES = (
    *("cpue_at_age.png", "covariance.csv", "survey.dat", "borrowings.csv", "age_length_key.csv"),
    *("fish.csv", "index_at_*", "model_*"),
)


def _area_and_age(text: str) -> tuple[str, int]:
    area, _, age = text.rpartition("=")
    if not (area and age.isdecimal()):
        raise ArgumentTypeError(f"{text!r} is not AREA=AGE, such as 8=1")
    return area, int(age)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("exchange", nargs="+", metavar="EXCHANGE", help="zip or CSV files of HH, HL and CA records")
    add("--species", required=True, metavar="CODE", help="WoRMS AphiaID, such as 126436 for cod")
    add("--areas", metavar="FILE", help="StatRec, Area and optionally Weight (default: one area)")
    add("-o", "--output", required=True, metavar="OUT", help="the folder for the results")
    add("--interval", metavar="P", type=float, default=0.9, help="its probability (default: 0.9)")
    add("--replicates", type=int, default=1000, metavar="N", help="or draws (default: 1000)")
    add("--seed", metavar="N", type=int, help="the same seed gives the same results")

    add = parser.add_argument_group("hauls and areas").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--year", type=int, help="default: all", **several)
    add("--quarter", type=int, choices=(1, 2, 3, 4), help="default: all", **several)
    add("--gear", help="such as GOV (default: all)", **several)
    add(
        "--haul-validity",
        metavar="CODE",
        help="the HaulVal of the hauls that count (default: V N, valid and without oxygen)",
        **several,
    )
    add("--day-only", action="store_true", help="leave out hauls by night")
    add("--index-areas", metavar="AREA", help="the areas of the index (default: all)", **several)
    add("--unweighted", dest="weighted", action="store_false", help="ignore rectangles' weights")

    add = parser.add_argument_group("ages").add_argument
    add("--plus-group", type=int, metavar="AGE", help="default: the file's own, or the oldest age")
    add(
        "--max-age",
        type=_area_and_age,
        metavar="AREA=AGE",
        help="count no older fish there",
        **several,
    )
    add("--key", choices=("area", "haul"), default="area", help="a key for each (default: area)")
    add(
        "--key-step", type=int, metavar="MM", help="the keys' length classes (default: as measured)"
    )
    add(
        "--length-limits",
        type=float,
        nargs=2,
        metavar="MM",
        help="empty classes up to the first are youngest, and from the second in the plus group",
    )
    add("--borrow", metavar="FILE", help="the order in which areas borrow age readings")

    add = parser.add_argument_group("bootstrap").add_argument
    add("--resample-hauls", choices=("rescaled", "simple", "stratified"), help="default: rescaled")
    add(
        "--resample-key",
        choices=("simple", "stratified", "hauls"),
        help="default: simple, and hauls for the model",
    )
    add("--bias-corrected", action="store_true", help="give bias-corrected percentile intervals")

    add = parser.add_argument_group("SAM's survey.dat").add_argument
    add("--fleet", default="Survey", metavar="NAME", help="the fleet's name (default: Survey)")
    add("--add-to", metavar="FILE", help="an assessment's survey.dat, to copy with our years in it")

    add = parser.add_argument_group("spatio-temporal-length model").add_argument
    add("--model", action="store_true", help="also fit the model, and write its indices")
    add("--length-step", type=int, metavar="MM", help="its length classes (default: 50)")


def run(args: Namespace) -> None:
    from caa._util.arguments import check_interval
    from caa._util.files import write_csv, writing
    from caa._util.messages import InputError, recording, warn
    from caa._util.seeds import resolve_seed
    from caa.survey import Survey, read_exchange
    from caa.survey._codes import COUNTED_HAULS

    check_interval(args.interval)
    if args.length_step is not None and not args.model:
        raise InputError("--length-step sets the classes of the model. Add --model, or remove it.")
    seed = resolve_seed(args.seed)
    shown = []
    with writing(args.output, stale=_SOMETIMES, always=_ALWAYS) as folder, recording() as messages:
        survey = Survey(
            read_exchange(*args.exchange),
            args.species,
            args.areas,
            haul_validity=args.haul_validity or COUNTED_HAULS,
            max_age=dict(args.max_age or ()),
            **{name: getattr(args, name) for name in _SURVEY},
        )
        write_csv(survey.cpue_at_length(), folder / "cpue_at_length.csv")
        survey.plot_map().savefig(folder / "cpue_map.png", dpi=150)
        if survey._ageing.has_ages:
            shown.append(_write_ages(survey, args, seed, folder))
        else:
            warn(
                "No fish of this species was aged here, so there are only results at length.",
                kind="key",
            )
            header = "year,quarter,area,age,cpue,sd,lower,upper\n"
            (folder / "cpue_at_age.csv").write_text(header, encoding="utf-8")
        if args.model:
            _write_model(survey, args, seed, folder)
        lines = [repr(survey).strip("<>"), f"Seed: {seed}", *messages]
        (folder / "notes.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(lines[0], *shown, f"Seed {seed}. The results are in {args.output}.", sep="\n\n")


def _write_ages(survey: Survey, args: Namespace, seed: int, folder: Path) -> str:
    from caa._util.files import write_csv

    given = {name: x for name in ("resample_hauls", "resample_key") if (x := getattr(args, name))}
    index = survey.index(key=args.key, replicates=args.replicates, seed=seed, **given)
    _write_index(index, args, folder / "cpue_at_age", "", args.bias_corrected)
    write_csv(index.borrowings, folder / "borrowings.csv")
    write_csv(survey.key(args.key), folder / "age_length_key.csv")
    write_csv(survey.fish(), folder / "fish.csv")
    return index._text(args.interval, args.bias_corrected)


def _write_model(survey: Survey, args: Namespace, seed: int, folder: Path) -> None:
    from caa._util.files import write_csv

    print("Fitting the model, which can take a few minutes.", file=sys.stderr)
    step = {} if args.length_step is None else {"length_step": args.length_step}
    fit = survey.fit(draws=args.replicates, seed=seed, **step)
    write_csv(fit.at_length(interval=args.interval), folder / "index_at_length.csv")
    write_csv(fit.parameters(interval=args.interval), folder / "model_parameters.csv")
    write_csv(fit.cpue(), folder / "model_cpue.csv")
    write_csv(fit.residuals(), folder / "model_residuals.csv")
    fit.plot(interval=args.interval).savefig(folder / "index_at_length.png", dpi=150)
    fit.plot_map().savefig(folder / "model_map.png", dpi=110)
    fit.plot_residuals().savefig(folder / "model_residuals.png", dpi=150)
    if survey._ageing.has_ages:
        given = {"resample_key": args.resample_key} if args.resample_key else {}
        _write_index(fit.index(**given), args, folder / "index_at_age", "model_", False)


def _write_index(index: Index, args: Namespace, stem: Path, prefix: str, corrected: bool) -> None:
    from caa._util.files import write_csv

    shown = {"interval": args.interval, "bias_corrected": corrected}
    write_csv(index.at_age(**shown), stem.with_suffix(".csv"))
    index.plot(**shown).savefig(stem.with_suffix(".png"), dpi=150)
    write_csv(index.covariance().reset_index(), stem.with_name(f"{prefix}covariance.csv"))
    index.to_sam(stem.with_name(f"{prefix}survey.dat"), name=args.fleet, add_to=args.add_to)
