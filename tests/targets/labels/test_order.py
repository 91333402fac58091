"""Numbers, ISO dates and plain bands are put in order by their value, however the rows come."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from targets import Target


def numbers(rng):
    return [f"{value / 4:g}" for value in np.sort(rng.choice(np.arange(-60, 600), 12, replace=False))]


def dates(rng):
    days = np.sort(rng.choice(800, 12, replace=False)).tolist()
    return [str(date(2023, 11, 1) + timedelta(day)) for day in days]


def bands(rng):
    starts = [0, *np.sort(rng.choice(np.arange(2, 120, 2), 8, replace=False))]
    return [f"{start}-{after - 1}" for start, after in pairwise(starts)] + [f"{starts[-1]}+"]


@pytest.mark.parametrize("kind", [numbers, dates, bands])
def test_shuffled_rows_come_back_in_order(kind):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        labels = kind(rng)
        rows = pd.DataFrame({"key": labels, "cases": range(len(labels))}).sample(frac=1, random_state=rng)
        assert Target("cases", rows, order_by="key").observed.tolist() == list(range(len(labels))), labels
