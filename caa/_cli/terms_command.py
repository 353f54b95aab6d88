"""List the terms and growth functions that formulas can name, and where each comes from.

A plugin that fails to import, or that shares its name with another, is listed with its fault.
"""

import argparse
import inspect
import sys
from typing import Any

from caa._util.messages import InputError

# The terms that have no name of their own.
_SPELLINGS = (
    ("a*b", "Fixed factors or slopes, and their interaction."),
    ("log(column)", "A slope on the logarithm of a number."),
    ("(1|group)", "Random intercepts, as iid(group). (1|a/b) nests b within a."),
    ("(0 + column|group)", "A random slope for each group."),
    ("(1 + column|group)", "A random intercept and slope for each group, which are correlated."),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    pass


def _usage(name: str, kind: Any, growth: bool) -> str:
    words = ["age"] * growth
    for parameter in inspect.signature(kind).parameters.values():
        if parameter.kind is parameter.VAR_POSITIONAL:
            words.append("column")
        elif parameter.kind is not parameter.VAR_KEYWORD:
            words.append(parameter.name + "=" * (parameter.default is not parameter.empty))
    return f"{name}({', '.join(words)})"


def run(args: argparse.Namespace) -> None:
    from caa._terms import registry
    from caa._terms.growth import Growth

    sections: dict[str, list[tuple[str, str, str]]] = {"Terms": [], "Growth functions": []}
    faults = []
    for entry in registry.entries():
        try:
            registry.find(entry.name)
            kind = entry.load()
        except InputError as error:
            faults.append(str(error))
            continue
        growth = issubclass(kind, Growth)
        summary = inspect.cleandoc(kind.__doc__ or "").partition("\n")[0].replace("`", "")
        row = _usage(entry.name, kind, growth), entry.source, summary
        sections["Growth functions" if growth else "Terms"].append(row)
    for usage, summary in _SPELLINGS:
        sections["Terms"].append((usage, registry.BUILT_IN, summary))
    lines = []
    for title, rows in sections.items():
        lines.append(title)
        width = max(len(usage) for usage, _, _ in rows)
        for usage, source, summary in rows:
            lines.append(f"  {usage:{width}}  {source}\n      {summary}".rstrip())
        lines.append("")
    if faults:
        lines += ["Not usable", *(f"  {fault}" for fault in dict.fromkeys(faults))]
    # Summaries may hold Greek, which a redirected Windows console cannot encode.
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).rstrip().encode(encoding, "replace").decode(encoding))
