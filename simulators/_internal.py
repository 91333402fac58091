"""Names that the other packages of hearthfit may use from this one. They are not public."""

from functools import cache
from importlib import import_module
from typing import Any

from simulators._adapter import Adapter, Bound
from simulators._fitting import Diagnostics, DiagnosticTable, FitRequest, Quantities, Rows
from simulators._imports import OUR_PACKAGES, is_users_module
from simulators._options import is_mutable
from simulators._signature import signature_of
from simulators._sources import SourceObject, files_behind, names_in
from simulators._stepwise import FITTED_PATH, Process, State, copied
from simulators._test_accuracy import LOW_PREVALENCE


@cache
def numba_private() -> Any:
    """Our module of numba's private interfaces. numba is slow to import, so ask only once a model needs it."""
    return import_module("simulators._compiled.numba_private")
