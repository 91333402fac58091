"""What the programs share."""

from pathlib import Path

import numpy as np
import pandas as pd

import calibration
from priors import Uniform
from targets import Target

QUIET = {"jobs": 1, "progress": False}


def write(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def csv(**columns):
    pd.DataFrame(columns).to_csv("data.csv", index=False)
    return "data.csv"


def estimates(result):
    return {name: [each["estimate"], each["low"], each["high"]] for name, each in result.parameters.items()}


def paired(data, output, compare="normal", **keys):
    """Fits the factor by which to multiply `output`, or to call it with, so that it matches the data.

    Every observation equals the output's value that it ought to meet, and those values differ. So `scale` is 1
    only if the pairs are right, and `points` and `total` show any that were dropped or misread.
    """

    def model(params):
        return {"cases": output(params["scale"]) if callable(output) else output * params["scale"]}

    target = Target("cases", data, compare, **({"sd": 1} if compare == "normal" else {}) | keys)
    return _scale(calibration.fit(model, {"scale": Uniform(0, 5)}, target, method="mle", starts=1, **QUIET))


def paired_in_study(data, output, lines=""):
    """Does the same through a study file, which is how 0.1.0 read a target's table."""
    write(
        "model.py",
        f"import numpy as np\ndef simulate(params):\n"
        f"    return {{'cases': params['scale'] * np.array({np.asarray(output).tolist()})}}\n",
    )
    write(
        "study.toml",
        '[simulator]\nuse = "model.py:simulate"\n[priors]\nscale = { dist = "uniform", low = 0, high = 5 }\n'
        f'[[targets]]\noutput = "cases"\ndata = "{data}"\ncompare = "normal"\nsd = 1\n{lines}\n'
        '[fit]\nmethod = "mle"\nstarts = 1\n',
    )
    return _scale(calibration.run_study("study.toml", **QUIET))


def _scale(result):
    observed = result.tables["predictive"]["observed"]
    scale = round(result.parameters["scale"]["estimate"], 6)
    return {"scale": scale, "points": observed.count(), "total": observed.sum()}
