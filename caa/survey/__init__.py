"""Survey indices with their uncertainty, from ICES DATRAS exchange files."""

from caa.survey._exchange import Exchange, read_exchange
from caa.survey._haul_table import index_from_hauls
from caa.survey._index import Index
from caa.survey._model.result import SurveyFit
from caa.survey._simulate import simulate
from caa.survey._survey import Survey

__all__ = [
    "Exchange",
    "Index",
    "Survey",
    "SurveyFit",
    "index_from_hauls",
    "read_exchange",
    "simulate",
]
