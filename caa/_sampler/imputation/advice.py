"""What a user should know of the key before relying on it."""

import numpy as np

from caa._model.layout import Layout
from caa._model.thinning import kept_units
from caa._sampler.imputation.effects import key_terms
from caa._util.messages import note, warn

# Shares of the fish, and of one unit's if it has enough, from which extrapolation matters.
_MUCH, _MUCH_OF_UNIT, _ENOUGH_FISH = 0.01, 0.3, 20


def report_key(layout: Layout) -> None:
    if not layout.imputed:
        return
    _report_range(layout)
    if (kept := kept_units(layout)) is not None:
        note(
            f"The parameters are drawn from {len(kept):,} of the {len(layout.age.units):,} units: "
            "all with aged or weighed fish, and an even spread of the others in each cell. The "
            "catch is calibrated to all of them.",
            kind="thinning",
            place=layout.dataset.samples.name,
        )
    classes = layout.age.classes
    for block, directions in key_terms(layout).items():
        if directions < classes - 1:
            note(
                f"{block.call.text} has {len(block.term.levels):,} levels, so in the age-length "
                f"key each has {directions} smooth pattern{'s' * (directions > 1)} over ages, and "
                "not a free effect at every age.",
                kind="key",
                place=block.call.text,
            )


def _report_range(layout: Layout) -> None:
    groups, aged = layout.groups, layout.dataset.aged["length"]
    low, high = aged.min(), aged.max()
    length, fish = np.exp(groups.size), groups.count * groups.weight
    unread = fish * ~groups.aged[groups.reading]
    in_unit = np.bincount(groups.unit, fish)
    for side, end, outside in (
        ("shorter", low, unread * (length < low - 1e-6)),
        ("longer", high, unread * (length > high + 1e-6)),
    ):
        if not outside.any():
            continue
        of_unit, share = np.bincount(groups.unit, outside) / in_unit, outside.sum() / fish.sum()
        # One unit of many may still stand for a whole part of the catch, such as the discards.
        swamped = (of_unit > _MUCH_OF_UNIT) & (in_unit >= _ENOUGH_FISH)
        matters = max(share, of_unit.mean(), swamped.mean()) > _MUCH
        (warn if matters else note)(
            f"{outside.sum():,.0f} measured fish ({share:.1%}) are {side} than any aged fish "
            f"({end:g} cm), so their ages come from the growth curve alone.",
            "Add aged fish of these lengths." if matters else "",
            kind="key range",
            place=layout.dataset.samples.name,
        )
