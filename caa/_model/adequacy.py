"""What the samples cannot inform, and which fish are not used in full."""

import numpy as np

from caa._model.layout import Layout
from caa._model.observations import classify
from caa._model.specification import CHOOSE_DEFAULTS
from caa._terms.effects import Fixed
from caa._util.messages import listing, note, warn

_FEWEST_UNITS = 3
# The share of unread fish from which the way that they get their ages can move the catch.
_UNREAD = 0.02


def report_thin_data(layout: Layout, plus_group: int | None = None) -> None:
    dataset = layout.dataset
    last = layout.ages[-1] if plus_group is None else plus_group
    unseen = np.setdiff1d(layout.ages.clip(max=last), dataset.aged["age"].clip(upper=last))
    if len(unseen):
        ages = ", ".join(map(str, unseen))
        warn(
            f"No fish was read as age {ages}, so the catch there rests on the prior.",
            "Report it in a plus group, or narrow `ages`.",
            kind="unseen ages",
            place=f"ages {ages}",
        )
    fish = dataset.samples.fish
    informing = fish["unit"] if dataset.key else fish["unit"][fish["age"].notna()]
    units = dataset.samples.units["unit"].iloc[informing.unique()].nunique()
    if units < _FEWEST_UNITS:
        warn(
            f"Only {units} of the units have {'measured' if dataset.key else 'aged'} fish, so the "
            "variation between units rests on the prior.",
            "Add samples before relying on the intervals.",
            kind="few units",
            place=dataset.samples.name,
        )
    misread = (dataset.age_error != np.eye(len(layout.ages))).any()
    for block in layout.age.blocks:
        if misread and isinstance(block.term, Fixed) and "sd" not in block.call.keywords:
            note(
                f"With age error, the fixed factor {block.call.text} can make rare ages too few.",
                f"Write iid({':'.join(block.term.columns)}), unless each level has many aged fish.",
                kind="age error",
                place=block.call.text,
            )
    _report_classes(layout)
    _report_defaults(layout)


def _report_defaults(layout: Layout) -> None:
    """Where the report's model was not chosen in so many words, and it gives fish their ages."""
    specification, fish = layout.specification, layout.dataset.samples.fish
    unread = fish["count"][fish["age"].isna()].sum() / fish["count"].sum()
    if specification.defaults == "report" and not specification.defaults_given and unread > _UNREAD:
        warn(
            f"{unread:.0%} of the fish are unread, and with `defaults` left out these formulas and "
            "settings give the ECA report's model, which can then be far out and too sure.",
            CHOOSE_DEFAULTS,
            kind="defaults",
        )


def _report_classes(layout: Layout) -> None:
    dataset, stocks = layout.dataset, layout.specification.stocks
    if stocks is None:
        return
    if len(stocks.sexes) > 2:
        warn(
            f"{layout.specification.sex} has the levels {listing(stocks.sexes)}, and each is taken "
            "for a sex with its own growth.",
            "Leave the cell empty where the sex is unknown.",
            kind="sex",
            place=dataset.samples.name,
        )
    fish = (dataset.key or dataset.samples).fish
    stray = ~fish["type"].isin(list(stocks.types))
    if stocks.members and stray.any():
        labels = sorted(set(fish["type"][stray]) - {""})
        kinds = f"a blank {stocks.column}" + (f" or one of {listing(labels)}" if labels else "")
        problem = f"{fish['count'][stray].sum():,} fish have {kinds}. They count as unclassified."
        note(problem, kind="stocks", place=str(stocks.column))
    table = dataset.weights or dataset.samples
    weighed = table.fish.dropna(subset="weight")
    unknown = classify(weighed, stocks)[0] < 0
    if unknown.any() and not unknown.all() and layout.weight is not layout.size:
        what = " or ".join({"sex": "sex", "stock": "usable type"}[x] for x in layout.class_axes)
        note(
            f"{weighed['count'][unknown].sum():,} weighed fish have no {what}, and stay out of the "
            "weight relations.",
            kind="left out",
            place=table.name,
        )
