"""Reading a sampling design: where its rows go, what is refused, and what is said when there is none."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from targets import DataError, Target
from targets._internal import TargetSet, gathering, merged, term_of

DESIGN = {"weights": "w", "clusters": "psu", "strata": "region"}
ROWS = pd.DataFrame(
    {
        "y": [1, 0, 3, np.nan, 2, 5],
        "w": [1, 2, 3, np.nan, 5, 9],
        "psu": [1, 2, 2, 3, 1, 2],
        "region": list("aaaabb"),
        "day": [6, 2, 3, 1, 4, 5],
    }
)


def on_file(tmp_path, rows):
    rows.to_csv(tmp_path / "data.csv", index=False)
    return tmp_path / "data.csv"


@pytest.mark.parametrize("order", [{}, {"by": "day"}, {"order_by": "day"}, {"inputs": ["day"]}])
@pytest.mark.parametrize("in_file", [False, True])
def test_each_row_keeps_its_weight_and_cluster_however_it_is_ordered(tmp_path, order, in_file):
    targets = TargetSet(
        Target("y", on_file(tmp_path, ROWS) if in_file else ROWS, "poisson", sampling=DESIGN, **order)
    )
    mean = np.arange(1.0, 7) if {"by", "order_by"} & set(order) else ROWS.day.to_numpy(float)
    records = targets.record({"y": mean}, np.random.default_rng(0))[None]
    terms = (stats.poisson.logpmf(ROWS.y, ROWS.day) * ROWS.w / ROWS.w.mean()).fillna(0)
    assert targets.log_likelihood(records, 1)[0] == pytest.approx(terms.sum())
    assert targets.cluster_totals(records)[0] == pytest.approx(terms.groupby([ROWS.region, ROWS.psu]).sum())
    assert (targets.clusters.count, targets.clusters.degrees_of_freedom) == (4, 2)


def test_a_cluster_without_data_counts_in_the_variance():
    clusters = TargetSet(Target("y", ROWS, "poisson", sampling=DESIGN)).clusters
    totals = np.array([[1.0], [5], [0], [2], [8]])
    assert clusters.variance(totals)[0, 0] == pytest.approx(
        3 * np.var([1, 5, 0], ddof=1) + 2 * np.var([2, 8], ddof=1)
    )


def test_a_multinomial_is_weighted_row_by_row():
    rows = ROWS.dropna().assign(z=4)
    targets = TargetSet(Target("y", rows, "multinomial", column=["y", "z"], sampling={"weights": "w"}))
    records = targets.record({"y": np.tile([0.3, 0.7], (5, 1))}, np.random.default_rng(0))[None]
    expected = stats.binom.logpmf(rows.y, rows.y + 4, 0.3) @ rows.w / rows.w.mean()
    assert targets.log_likelihood(records, 1)[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({"w": [1, -2, 3, 4, 5, 6]}, {}, "row 3: w is -2.*not negative"),
        ({"w": [1, 2, np.nan, 4, 5, 6]}, {}, "row 4: w is missing"),
        ({"w": 0}, {}, "0 in every row"),
        ({"psu": [1, 2, 2, 3, np.nan, 2]}, {}, "row 6: psu is empty.*needs a cluster"),
        ({"psu": [1, 2, 2, 3, 1, 1]}, {}, "row 6: the stratum b of region has only one cluster"),
        ({"psu": 1}, {"sampling": {"clusters": "psu"}}, "too few clusters"),
        ({}, {"sampling": {"weight": "w"}}, "no key 'weight'.*weights"),
        ({}, {"sampling": {"weights": "wt"}}, "wt"),
        ({}, {"sampling": {"clusters": ["psu", "day"]}}, "drawn first"),
        ({}, {"sampling": "w"}, "must name columns"),
        ({}, {"compare": "squared"}, "must be a likelihood"),
        ({}, {"compare": "multinomial"}, "whole multinomial"),
        ({}, {"summary": np.nansum}, "summary"),
    ],
)
def test_a_faulty_design_is_refused_with_its_place_and_cause(tmp_path, changes, given, message):
    with pytest.raises(DataError, match=message):
        Target(
            "y",
            on_file(tmp_path, ROWS.assign(**changes)),
            **{"compare": "poisson", "sampling": DESIGN} | given,
        )


@pytest.mark.parametrize(
    ("names", "given", "doubted"),
    [
        ({"w": "sample_weight"}, {}, ["sample_weight", "psu"]),
        ({"w": "WTMEC2YR", "psu": "SDMVPSU"}, {}, ["WTMEC2YR", "SDMVPSU"]),
        *(({"w": name, "psu": "arm"}, {}, [name]) for name in ("sampwt", "svywgt", "perweight")),
        ({"w": "birth_weight", "psu": "arm"}, {}, []),
        ({"w": "weight"}, {"sampling": {"weights": "weight"}}, ["psu"]),
        ({"w": "weight"}, {"inputs": ["weight", "psu"]}, []),
        ({"w": "weight"}, {"sampling": {}}, []),
    ],
)
def test_an_ignored_column_that_looks_like_a_design_draws_a_warning(tmp_path, names, given, doubted):
    rows = ROWS.drop(columns="day").rename(columns=names)
    with gathering() as read:
        Target("y", on_file(tmp_path, rows), "poisson", **given)
    checks = term_of(Target("y", rows, "poisson", **given)).checks(as_likelihood=True)
    for warnings in (read[0].warnings, [check.message for check in checks if check.id == "design-column"]):
        assert [each.split("the column '")[1].split("'")[0] for each in warnings] == doubted


def test_a_column_that_another_target_fits_is_no_weight(tmp_path):
    file = on_file(tmp_path, ROWS[["y", "w"]].rename(columns={"w": "weight"}))
    with gathering() as read:
        Target("y", file, "poisson")
        Target("weight", file, "normal", sd=1)
    assert not merged(read)[0].warnings


@pytest.mark.parametrize(
    ("given", "assumed"),
    [
        ({"compare": "binomial", "trials": 9}, True),
        ({"compare": "binomial", "trials": 9, "sampling": {}}, False),
        ({"compare": "binomial", "trials": 9, "by": "date"}, False),
        ({"compare": "normal", "sd": 1, "inputs": ["region"]}, True),
        ({"compare": "poisson", "inputs": ["day"]}, False),
        ({"compare": "poisson"}, False),
    ],
)
def test_a_simple_random_sample_is_said_to_be_assumed_of_people_and_not_of_a_series(given, assumed):
    rows = ROWS[["y", "region", "day"]].assign(date=pd.date_range("2024-01-01", periods=6))
    checks = term_of(Target("y", rows, **given)).checks(as_likelihood=True)
    assert (
        any(check.id == "simple-random-sample" and check.outcome == "assumed" for check in checks) == assumed
    )


@pytest.mark.parametrize("in_file", [False, True])
def test_na_is_a_stratum_among_two_letter_codes_and_a_gap_among_names(tmp_path, in_file):
    def design(other):
        rows = ROWS.assign(region=["NA"] * 4 + [other] * 2)
        return term_of(
            Target("y", on_file(tmp_path, rows) if in_file else rows, "poisson", sampling=DESIGN)
        ).sampling

    assert set(design("EU").clusters.strata) == {"NA", "EU"}
    with pytest.raises(DataError, match="needs a stratum"):
        design("Europe")


@pytest.mark.parametrize(("weights", "doubted"), [([100] * 4 + [999] * 2, False), ([100] * 5 + [999], True)])
def test_999_is_a_weight_where_it_is_a_whole_stratums(tmp_path, weights, doubted):
    with gathering() as read:
        Target("y", on_file(tmp_path, ROWS.assign(w=weights)), "poisson", sampling=DESIGN)
    assert any("w is 999" in each for each in read[0].warnings) == doubted
