"""Three rules that hold for generated labels in several languages, whatever their column is called."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from targets import DataError, Target
from targets._internal import BadOutput
from tests.targets.labels.tables import paired, said

LANGUAGES = {  # The months, a mark for weeks, the sexes, months and years of age, and "and over".
    "en": ("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec", "W", "men women", "months years", "and over"),
    "es": ("ene feb mar abr may jun jul ago sep oct nov dic", "SE", "mujeres hombres", "meses años", "y más"),
    "de": ("Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez", "KW", "m w", "Monate Jahre", "und älter"),
    "fr": ("janv févr mars avr mai juin juil août sept oct nov déc", "S", "masc fém", "mois ans", "et plus"),
    "pt": (
        "jan fev mar abr mai jun jul ago set out nov dez",
        "EW",
        "mulheres homens",
        "meses anos",
        "ou mais",
    ),
    "ru": ("янв фев мар апр май июн июл авг сен окт ноя дек", "Нед ", "муж жен", "мес лет", "и старше"),
    "ja": (" ".join(f"{month}月" for month in range(1, 13)), "週", "男 女", "か月 歳", "以上"),
}
NAMES = [
    "x",
    "date",
    "fecha",
    "week",
    "semana",
    "week_ending",
    "mmwr_week",
    "month",
    "mes",
    "age",
    "year",
    "日付",
]


def generated(seed):
    """Columns of labels, each in the order in which a model would list them."""
    rng = np.random.default_rng(seed)
    language = list(LANGUAGES)[seed % len(LANGUAGES)]
    months, mark, sexes, units, over = LANGUAGES[language]
    months, (short, long), count = months.split(), units.split(), int(rng.integers(5, 12))
    start = date(2023, 1, 1) + timedelta(int(rng.integers(700)))
    days, mondays = ([start + timedelta(step * at) for at in range(count)] for step in (1, 7))
    edges = [0, *np.sort(rng.choice(np.arange(5, 90, 5), 4, replace=False))]
    bands = [f"{low}-{high - 1}" for low, high in pairwise(edges)]
    first_week, first_month = int(rng.integers(40, 53)), int(rng.integers(12))
    weeks = [(first_week + at - 1) % 52 + 1 for at in range(count)]
    yield [f"{day:%d}-{months[day.month - 1]}-{day:%y}" for day in mondays]
    yield [f"{day.day} {months[day.month - 1]}" for day in mondays]
    yield [f"{day.day}-{(day + timedelta(6)).day} {months[day.month - 1]}" for day in mondays]
    yield [months[(first_month + at) % 12] for at in range(rng.choice([count, 12]))]
    yield [f"{mark}{week}" for week in weeks]
    yield [f"{band} {sex}" for band in bands for sex in sexes.split()]
    yield [f"{sex} {band}" for sex in sexes.split() for band in bands]
    yield [f"{band} {long}" for band in bands] + [f"{edges[-1]} {long} {over}"]
    yield [f"0-5 {short}", f"6-11 {short}", f"1-4 {long}", f"5-14 {long}"]
    yield [*bands, f"{edges[-1]}+"]
    yield weeks
    yield [(first_month + at) % 12 + 1 for at in range(12)]
    yield edges
    for form in ("%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%d.%m", "%m/%d"):
        yield [day.strftime(form) for day in days]
    for form in ("%G-W%V", "%G%V", "%G-%V"):
        yield [day.strftime(form) for day in mondays]
    yield [(day - date(1899, 12, 30)).days for day in days]


def outcome(labels, name="x", rows=None, *, extra=0, key="by"):
    """The pairs, or None for a refusal; and the warnings and assumptions. Right pairs are equal."""
    data = pd.DataFrame({name: labels, "y": range(len(labels))})
    output = np.arange(len(labels) + extra)
    try:
        target = Target("y", data if rows is None else data.iloc[rows], **{key: name})
        return paired(target, output), said(target, output), said(target, output, "assumed")
    except (DataError, BadOutput) as error:
        return None, str(error), ""


@pytest.mark.parametrize("seed", range(21))
def test_a_file_in_the_models_order_is_never_silently_reordered(seed):
    right = 0
    for labels in generated(seed):
        for key in ("by", "order_by"):
            pairs, warned, _ = outcome(labels, NAMES[seed % len(NAMES)], key=key)
            kept = pairs is not None and list(pairs) == list(pairs.values())
            assert kept or warned, (labels, key)
            right += kept and key == "by"
    assert right >= 14  # Warning of everything would not do.


@pytest.mark.parametrize("seed", range(21))
def test_shuffling_the_rows_leaves_the_answer_or_warns(seed):
    rng, quiet = np.random.default_rng(seed), 0
    for labels in generated(seed):
        name = rng.choice(NAMES).item()
        before, doubted, _ = outcome(labels, name)
        after, warned, _ = outcome(labels, name, rng.permutation(len(labels)))
        assert after == before or warned or doubted, (labels, name)
        quiet += not warned
    assert quiet >= 5


@pytest.mark.parametrize("seed", range(7))
def test_renaming_a_key_never_silently_changes_the_answer(seed):
    for labels in generated(seed):
        extra = 50 * (seed % 2)
        plain, *_ = outcome(labels, extra=extra)
        for name in NAMES[1:]:
            pairs, warned, assumed = outcome(labels, name, extra=extra)
            says_how = f"{name} was read as" in assumed or f"{name} has no year" in assumed
            assert pairs == plain or pairs is None or says_how, (labels, name, warned)


@pytest.mark.parametrize("name", ["age_min", "x"])
def test_numbers_out_of_order_are_named_without_by(name):
    for columns in ({name: [40, 60, 0, 20]}, {name: [15, 0, 5, 65], "to": [64, 4, 14, None]}):
        rows = pd.DataFrame(columns).assign(y=1, tested=[20, 40, 6, 7])
        assert f"{name} is out of order" in said(Target("y", rows, column="y"), np.ones(4))
        assert not said(Target("y", rows.sort_values(name), column="y"), np.ones(4))
