"""A model's own warnings about the way that a run uses it."""

import contextlib
from collections.abc import Mapping
from typing import Any

from calibration._evaluation.chunks import Arrays
from simulators import Model
from simulators._internal import Adapter
from targets import DataError


def caveats(adapter: Adapter, columns: Arrays, fixed: Mapping[str, Any]) -> list[str]:
    """Under each set of options that a request uses, for the parameters that it does not vary."""
    usual = adapter.bind().model
    if usual is None or type(usual).caveats is Model.caveats:
        return []
    held = {name: fixed[name] for name in adapter.option_names if name in fixed}
    varied = [name for name in adapter.option_names if name in columns]
    rows: Any = zip(*(columns[name].tolist() for name in varied), strict=True) if varied else [()]
    found: list[str] = []
    for row in {repr(row): row for row in rows}.values():
        with contextlib.suppress(DataError):  # The simulations report bad options.
            model = adapter.bind(held | dict(zip(varied, row, strict=True))).model or usual
            values = {name: fixed.get(name, each.default) for name, each in model.parameters.items()}
            found += model.caveats({name: values[name] for name in values if name not in columns})
    return list(dict.fromkeys(found))
