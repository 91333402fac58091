"""The emulator where outputs come in two kinds, samples are small or heaped, or earlier runs missed a peak."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.hard import measure
from calibration._fitters.emulator.runs import of_the_datas_kind
from priors import Beta, LogUniform, Uniform
from targets import Target
from tests.calibration.fitters.test_emulator import assert_near, emulate, failed
from tests.helpers import warned


def test_a_table_of_many_short_series_of_counts():
    counts = np.random.default_rng(1).poisson(2, (4, 20))
    result = emulate(
        lambda a, rng: {"y": rng.poisson(a, (4, 20))}, {"a": Uniform(0.5, 5)}, Target("y", counts), 300
    )
    assert_near(result, "a", stats.gamma(counts.sum() + 1, scale=1 / 80))


@pytest.mark.parametrize("seed", range(5))
def test_only_a_wide_gap_parts_the_runs(seed):
    rng = np.random.default_rng(seed)
    for values in (rng.normal(size=300), rng.standard_cauchy(300), rng.poisson(2, 300)):
        assert of_the_datas_kind(values[:, None].astype(float)).all()
    took_off = np.append(rng.random(299) < 0.4, True)
    assert np.array_equal(of_the_datas_kind(rng.normal(50 * took_off)[:, None]), took_off[:-1])


def test_an_outbreak_that_may_fizzle_is_fitted_as_sharply_as_its_size_allows():
    def final_size(r0, rng):
        return {"y": rng.geometric(0.5) if rng.random() < 1 / r0 else rng.normal(1e5 * (1 - 1 / r0), 300)}

    result = emulate(final_size, {"r0": Uniform(1.1, 4)}, Target("y", 50_000), 1000)
    assert_near(result, "r0", stats.norm(2, 4 * 300 / 1e5))


def test_samples_that_are_smaller_than_the_data_draw_an_alarm():
    target = Target("y", np.random.default_rng(1).normal(5, 2, 200), "wasserstein")
    result = emulate(lambda a, rng: {"y": rng.normal(a, 2, 50)}, {"a": Uniform(0, 10)}, target, 150)
    assert "The simulated samples are as large as the data" in failed(result)
    assert warned(result, "25% of its size")


def test_heaping_in_a_sample_of_whole_numbers_is_seen():
    def ages(a, rng):
        exact = rng.integers(20, 70, 300)
        return {"y": np.where(rng.random(300) < a, exact // 5 * 5, exact)}

    data = ages(0.3, np.random.default_rng(1))["y"]
    share = (data % 5 == 0).mean()
    result = emulate(ages, {"a": Uniform(0, 1)}, Target("y", data, "wasserstein"), 1000)
    assert_near(result, "a", stats.norm((share - 0.2) / 0.8, np.sqrt(share * (1 - share) / 300) / 0.8))


def test_reuse_under_a_wider_prior_explores_the_new_part(tmp_path):
    def hump(a, rng):
        return {"y": rng.normal(100 * a * np.exp(1 - a), 2)}

    target, grid = Target("y", 75.0), np.linspace(0, 8, 8000)
    exact = stats.norm.pdf(100 * grid * np.exp(1 - grid), 75, 2)
    emulate(hump, {"a": Uniform(1, 8)}, target, 300, out=tmp_path / "old")
    found = emulate(hump, {"a": Uniform(0, 8)}, target, 500, reuse=[tmp_path / "old"]).posterior
    assert found.weight[found.a < 1].sum() == pytest.approx(exact[grid < 1].sum() / exact.sum(), abs=0.1)
    unchanged = emulate(hump, {"a": Uniform(0, 8)}, target, 0, reuse=[tmp_path / "old"])
    assert [check.outcome for check in unchanged.checks if check.id == "runs-span"] == ["assumed"]


def test_a_long_tail_is_no_pile_at_the_other_bound():
    priors = {"size": LogUniform(1e3, 1e6), "share": Beta(1, 1)}
    target = Target("y", np.random.default_rng(1).poisson(2000, 5))
    result = emulate(lambda size, share, rng: {"y": rng.poisson(size * share, 5)}, priors, target)
    assert result.parameters["size"]["low"] > 1800
    assert not warned(result, "size piles up")


@pytest.mark.parametrize("recaptured", [1, 2])
def test_the_many_runs_that_count_nothing_do_not_explain_a_small_count(recaptured):
    def recapture(size, rng):
        return {"y": rng.hypergeometric(100, int(size) - 100, 100)}

    found = emulate(recapture, {"size": LogUniform(200, 1e6)}, Target("y", recaptured), 1000).posterior
    grid = np.geomspace(200, 1e6, 2000).astype(int)
    exact = stats.hypergeom.pmf(recaptured, grid, 100, 100)
    tail = exact[grid > 1e5].sum() / exact.sum()
    assert found.weight[found["size"] > 1e5].sum() == pytest.approx(tail, abs=0.03)


def test_paired_measurements_tell_the_shape_of_their_change():
    found = measure("paired-titres", 1, 1000)
    assert np.abs(found["errors"]).max() < 0.7
    assert 0.75 < min(found["widths"]) <= max(found["widths"]) < 1.4


def test_a_curved_relation_between_two_columns_is_seen():
    def bowl(a, rng):
        x = rng.standard_normal(200)
        return {"y": np.column_stack([x, rng.choice([1, -1], 200, p=[a, 1 - a]) * (np.abs(x) - 0.7)])}

    data = bowl(0.7, np.random.default_rng(1))["y"]
    same = (data[:, 1] == np.abs(data[:, 0]) - 0.7).sum()
    result = emulate(bowl, {"a": Uniform(0, 1)}, Target("y", data, "wasserstein"), 2000)
    assert_near(result, "a", stats.beta(same + 1, 201 - same))
