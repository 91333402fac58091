"""The small tables that give a run's answer, laid out for reading. The CSV files keep every digit."""

import math
from numbers import Real
from typing import Any

import pandas as pd

from results._forest import pooled_vectors, without_elements
from results._record import Record

DERIVED = "What follows from them"
_MOST_DERIVED = 8
_MOST_LEVELS, _MOST_OUTPUTS = 30, 8


def number(value: Any, digits: int = 4) -> str:
    """A cell of a table. What is missing is left blank."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    return f"{value:,.0f}" if 10**digits <= abs(float(value)) < 1e12 else f"{value:.{digits}g}"


def _digits(found: dict[str, Any]) -> int:
    """Enough to show two digits of the interval's width."""
    size, width = max(abs(found["low"]), abs(found["high"])), found["high"] - found["low"]
    return min(max(3, 2 + math.ceil(math.log10(size / width))), 12) if width > 0 else 6


def _padded(value: Any, digits: int) -> str:
    """0.270 beside 0.519, since 0.27 would look less precise."""
    text = number(value, digits)
    inexact = isinstance(value, float) and value % 1 > 0 and "," not in text
    return f"{value:#.{digits}g}".rstrip(".") if inexact and "e" not in text else text


def estimates(entries: dict[str, dict[str, Any]], heading: str) -> pd.DataFrame:
    return pd.DataFrame([{heading: name, **_estimate(found)} for name, found in entries.items()]).fillna("")


def _estimate(found: dict[str, Any]) -> dict[str, str]:
    if "probabilities" in found:
        chances = ", ".join(f"{value} {chance:.0%}" for value, chance in found["probabilities"].items())
        return {"estimate": number(found["estimate"]), "95% interval": chances}
    if found.get("interval") in ("two pieces", "no end"):
        ends = ((found["low"], "or more"), (found["high"], "or less"))
        pieces = ", or ".join(f"{number(end, 3)} {side}" for end, side in ends if end is not None)
        return {
            "estimate": number(found["estimate"], 3),
            "95% interval": pieces or "any value",
            "caution": found["interval"],
        }
    if not all(isinstance(found.get(end), Real) for end in ("low", "high")):
        return {"estimate": number(found["estimate"]) or "none", "95% interval": "none"}
    low, estimate, high = (_padded(found[key], _digits(found)) for key in ("low", "estimate", "high"))
    row = {"estimate": estimate or "none", "95% interval": f"{low} to {high}"}
    if "sd" in found:
        row["sd"] = number(found["sd"], 2)
    if "design_effect" in found:
        row["design effect"] = number(found["design_effect"], 3)
    if found.get("interval", "ok") != "ok":
        row["caution"] = found["interval"].replace("no mean", "a median: it has no mean")
    return row


def main_derived(result: Record) -> dict[str, Any]:
    """Of many, leave out those that break another down, as `pair_risk_size_3` does `pair_risk`."""
    every = result.info.get("derived", {})
    wholes = tuple(f"{name}_" for name in every if len(every) > _MOST_DERIVED)
    return {name: found for name, found in every.items() if not name.startswith(wholes)}


def element_tables(result: Record) -> list[tuple[str, pd.DataFrame]]:
    """Those of a pooled fit, which come after its shared parameters."""
    return [
        (f"Each element of {name}", estimates(each, "element"))
        for name, each in pooled_vectors(result).items()
    ]


def headline_tables(result: Record) -> list[tuple[str, pd.DataFrame]]:
    tables = result.tables
    shared, derived = (without_elements(result, each) for each in (result.parameters, main_derived(result)))
    found = [("Estimates", estimates(shared, "parameter"))] if shared else []
    if derived:
        found.append((DERIVED, estimates(derived, "quantity")))
    if result.info["command"] == "reproduce":
        return found
    if "comparison" in tables:
        found.append(("Models", _models(tables["comparison"])))
    if "coverage" in tables:
        found.append(("How often the intervals held the truth", _coverage(tables["coverage"])))
    if "contrasts" in tables:
        title = f"Compared with {result.info['baseline']}, with 95% intervals"
        found.append((title, _contrasts(tables["contrasts"])))
    if "sensitivity" in tables and len(ranked := scalar_rows(tables["sensitivity"])):
        found.append(("Sensitivity, with 95% intervals", _indices(ranked)))
        if "surrogate" in tables:
            found.append(("How well the surrogate predicts", _accuracy(scalar_rows(tables["surrogate"]))))
    elif "response" in tables:
        levels = tables["response"]["output"].value_counts()
        if len(levels) <= _MOST_OUTPUTS and levels.max() <= _MOST_LEVELS:
            over = ", over all values of the other parameters" * (
                tables["response"]["parameter"].nunique() > 1
            )
            return [*found, (f"The mean of each output{over}", _scenarios(tables["response"]))]
    if "output_summary" in tables:
        found.append(("Outputs, over all runs", _outputs(tables["output_summary"])))
    return found


def _models(table: pd.DataFrame) -> pd.DataFrame:
    """Only differences between scores matter, so even a large one keeps its decimals."""
    shown = {name: table[name].map(lambda each: number(each, 9)) for name in table.select_dtypes("float")}
    return table.assign(**shown).rename(columns=lambda name: name.replace("_", " "))


def _coverage(table: pd.DataFrame) -> pd.DataFrame:
    rows: dict[str, dict[str, str]] = {}
    for found in table[::-1].to_dict("records"):
        row = rows.setdefault(found["parameter"], {"parameter": found["parameter"]})
        row[f"{found['level']:.0%} intervals"] = "{coverage:.0%} ({low:.0%} to {high:.0%})".format(**found)
    return pd.DataFrame(list(rows.values())[::-1]).fillna("")


def scalar_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Without the rows and columns that are for the elements of a series."""
    if "element" not in table:
        return table
    return table[table["element"].isna()].loc[:, :"element"].iloc[:, :-1]


def scenario_names(contrasts: pd.DataFrame) -> pd.Series:
    """Each row's swept values in words. They stand between `output` and `difference`."""
    values = contrasts.iloc[:, 1 : list(contrasts).index("difference")].to_dict("records")
    names = [", ".join(f"{name} = {number(each, 6)}" for name, each in row.items()) for row in values]
    return pd.Series(names, contrasts.index)


def _contrasts(table: pd.DataFrame) -> pd.DataFrame:
    shown = pd.DataFrame({"output": table["output"], "scenario": scenario_names(table)})
    for name in ("difference", "ratio"):
        shown[name] = _with_interval(table, name, lambda value: number(value, 3))
    for side in ("lower", "higher"):
        shown[f"chance {side}"] = table[f"chance_{side}"].map(_chance)
    return shown


def _chance(share: float) -> str:
    """Runs cannot show that anything is certain."""
    return (
        "" if math.isnan(share) else "> 99%" if share > 0.99 else "< 1%" if share < 0.01 else f"{share:.0%}"
    )


def _accuracy(table: pd.DataFrame) -> pd.DataFrame:
    shares = {"variance predicted in held-out runs": "predicted", "noise, from repeated runs": "noise"}
    shown = {title: table[name].clip(0).map("{:.0%}".format, "ignore") for title, name in shares.items()}
    return table[["output", "runs"]].assign(**shown)


def _with_interval(table: pd.DataFrame, name: str, form: Any) -> pd.Series:
    values, lows, highs = (table[name + end].map(form) for end in ("", "_low", "_high"))
    return (values + " (" + lows + " to " + highs + ")").where(table[name].notna(), "")


def _indices(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[[name for name in table if not name.endswith(("_low", "_high"))]].copy()
    form = "{:z.2f}".format if "mu_star" not in table else lambda value: number(value, 3)
    for name in [name for name in shown if f"{name}_low" in table]:
        shown[name] = _with_interval(table, name, form)
    if "monotonic" in shown:
        cautions = shown.pop("monotonic").map({True: "", False: "not monotonic"})
        shown = shown.assign(caution=cautions) if cautions.any() else shown
    return shown.rename(columns={"S1": "alone (S1)", "ST": "with interactions (ST)"})


def _scenarios(response: pd.DataFrame) -> pd.DataFrame:
    """A row for each value of each parameter, averaged over the others."""
    rows: dict[tuple[Any, Any], dict[str, Any]] = {}
    for found in response.to_dict("records"):
        setting = {"with": f"{found['parameter']} = {number(found['value'])}"}
        rows.setdefault((found["parameter"], found["value"]), setting)[str(found["output"])] = found["mean"]
    return pd.DataFrame(rows.values())


def _outputs(table: pd.DataFrame) -> pd.DataFrame:
    ends = table["low"].map(number) + " to " + table["high"].map(number)
    return table.drop(columns=["low", "high"]).assign(**{"95% of runs": ends.where(table["low"].notna(), "")})
