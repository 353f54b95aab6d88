"""How finely the effects of terms with many levels are kept. They are most of a saved file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from caa._model.block import Block
from caa._model.layout import Layout
from caa._util.arrays import Array

_MANY_LEVELS, _SIGNIFICANT_BITS = 30, 8
# Independent effects with this many numbers are saved in steps of a third of a small posterior sd,
# which adds at most about 1% to their variance.
_PACKED_SIZE, _PACKED_LEVELS, _STEPS_PER_SD, _SMALL = 500_000, 100, 3.0, 0.05


def _of_many_levels(layout: Layout) -> list[Block]:
    """The terms that give a unit one free effect, so that rounding breaks no sum or constraint."""
    return [
        block
        for submodel in layout.submodels
        for block in submodel.terms
        if block.design.shape[1] >= _MANY_LEVELS
        and not len(block.precision.constraints)
        and (block.design.data == 1).all()
    ]


def round_effects(layout: Layout, draws: Mapping[str, Array]) -> None:
    """Round new draws in place to 8 significant bits, which a file then holds exactly in little.

    The error is unbiased, and about 0.2% of an effect.
    """
    for block in _of_many_levels(layout):
        x = draws[block.name]
        bits, spare = x.view(f"u{x.itemsize}"), np.finfo(x.dtype).nmant + 1 - _SIGNIFICANT_BITS
        bits += 1 << (spare - 1)
        bits &= ~bits.dtype.type((1 << spare) - 1)


def packing(layout: Layout, draws: Mapping[str, Array]) -> dict[str, dict[str, Any]]:
    """NetCDF's packing into integers, for the largest effects that prediction can average over."""
    found = {}
    for block in _of_many_levels(layout):
        x = draws[block.name]
        if block.term.exchangeable and x.size >= _PACKED_SIZE and x.shape[2] >= _PACKED_LEVELS:
            sds = x[:, :: max(x.shape[1] // 100, 1)].std(axis=(0, 1))
            step, low = np.quantile(sds, _SMALL) / _STEPS_PER_SD, x.min()
            if (span := x.max() - low) < step * 60_000:
                found[block.name] = {
                    "_FillValue": ~(np.uint8 if span < step * 250 else np.uint16)(0),
                    "scale_factor": x.dtype.type(step),
                    "add_offset": low,
                }
    return found
