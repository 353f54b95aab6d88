"""What to write in place of the spellings of lme4, brms, mgcv and R-INLA that we lack."""

_SMOOTH = "For a curve in x, write s(x); for a growth curve, spline(age)."
_COLUMN = "Nothing is evaluated. Put the result in a column of its own, and write linear(column)."
_FIELD = "For a surface over two numbers, write s(lon, lat); for a curve in one, s(x)."
_SERIES = "For effects that are correlated along a number, write exponential(year)."
_SPATIAL = "For effects that are alike in neighbouring areas, write car(area) or icar(area)."
_FACTOR = "Write factor(x), or just x: a bare name is a factor."

FUNCTIONS = {
    **dict.fromkeys(("poly", "bs", "ns", "rcs", "lo", "mo", "pspline", "smooth"), _SMOOTH),
    "I": f"{_COLUMN} For a curve in x, write s(x).",
    **dict.fromkeys(("exp", "abs", "log1p", "ifelse"), _COLUMN),
    **dict.fromkeys(("log10", "log2", "ln"), "Write log(x). The base does not change the fit."),
    **dict.fromkeys(("scale", "as.numeric"), "Write linear(x), which centres and scales x."),
    "cut": "Put the classes in a column of their own, or write s(x) for a curve.",
    "offset": "There are no offsets: a change of all ages alike leaves their shares as they are. "
    "Write log(x) to estimate a slope, or haulsize(x) to weight hauls by their size.",
    "f": "Write iid(x) for R-INLA's iid model, icar(area) or car(area) for besag and bym, "
    "exponential(x) for ar1 and ou, s(x) for rw1 and rw2, and s(lon, lat) for an SPDE field.",
    **dict.fromkeys(("te", "ti", "t2", "gp", "spde", "matern"), _FIELD),
    **dict.fromkeys(("ar", "ar1", "arma", "ou"), _SERIES),
    **dict.fromkeys(("rw1", "rw2"), f"For a curve in x, write s(x). {_SERIES}"),
    **dict.fromkeys(("besag", "bym", "bym2", "sar"), _SPATIAL),
    **dict.fromkeys(("as.factor", "C", "ordered", "relevel"), _FACTOR),
    **dict.fromkeys(("re", "random", "gr"), "For random effects, write (1|boat) or iid(boat)."),
    "interaction": "Cross columns with ':', as in quarter:gear or iid(quarter:gear).",
}

KEYWORDS = {
    "bs": 'Write s(x) for any ordinary basis, s(x, period=12) for "cc", iid(x) for "re", and '
    'car(area) for "mrf".',
    "by": "A term cannot vary by another column. For a slope that varies by level, write "
    "(1 + depth|gear) or gear*linear(depth).",
    "model": FUNCTIONS["f"],
    "cyclic": "Give the length of the cycle, as in s(month, period=12).",
}

SYMBOLS = {
    "*": "For fixed factors and their interaction, write quarter*gear; for a random one, "
    "iid(quarter:gear).",
    "|": "Put a random effect in brackets of its own, as in (1|boat).",
    ":": "For a slope that varies by level, write (1 + depth|gear) or gear*linear(depth); for a "
    "slope over ages, trend(gear).",
    "/": "For nested random effects, write (1|port/boat); for fixed ones, port:boat.",
    "%": "For nested random effects, write (1|port/boat); for fixed ones, port:boat.",
    "^": "For a curve in x, write s(x); for interactions, a*b.",
    "-": "Terms cannot be removed; the constant is always present.",
    "-1": "Terms cannot be removed; the constant is always present.",
    "0": "The constant is always present, and cannot be removed.",
    ".": "Name each column.",
    "`": "Close the backtick.",
    '"': "Close the quote.",
}
