"""Lays a sampling design over the rows of a likelihood."""

import numpy as np

from targets._comparisons.base import Comparison, Floats, Pointwise
from targets._comparisons.distances import Frequencies
from targets._errors import DataError
from targets._sampling.design import Sampling


def laid_over(sampling: Sampling, comparison: Comparison, places: Floats | None) -> Sampling:
    """The design with a unit for each row. `places` has each table row's number where its data lie, if not in order."""
    if not comparison.has_rows:
        raise DataError(
            "sampling weights the log-likelihood of each row, so compare must be a likelihood, such as "
            '"binomial", or "normal" with an sd. For least squares, use "normal" with an sd that is fitted.'
        )
    if not isinstance(comparison, Pointwise):
        return comparison.use_design(sampling)
    shape = comparison.observed.shape
    places = np.arange(len(sampling.row), dtype=float) if places is None else places
    units = np.broadcast_to(places.reshape(places.shape + (1,) * (len(shape) - places.ndim)), shape)
    if not isinstance(comparison, Frequencies):
        units = units.ravel()[comparison.known]
    elif (units == units[..., :1]).all():
        units = units[..., 0].ravel()
    else:
        raise DataError(
            "with sampling, each row of the table must be a whole multinomial. Give it a column for each "
            'category, and list them, as in column = ["none", "mild", "severe"].'
        )
    return sampling.of_units(units.astype(np.intp), np.arange(len(units)))
