"""A file's control characters are shown, and never act on the terminal."""

import tomllib

import pandas as pd
import pytest

from calibration import fit
from calibration._cli import run
from priors import Uniform
from targets import DataError, DataWarning, Target, read_survey

CLEAR = "\x1b[2J\x9b\x07"
SHOWN = r"\u001b[2J\u009b\u0007"


@pytest.mark.parametrize(("result", "status"), [("0", 0), (f"x{CLEAR}", 2)])
def test_a_command_escapes_what_it_read_and_what_it_refuses(tmp_path, capsys, result, status):
    (tmp_path / "s.csv").write_text(f"household,positive,n{CLEAR}\na,1,\na,{result},\nb,0,\n", "utf-8")
    assert run(["init", "households", str(tmp_path / "study"), "--survey", str(tmp_path / "s.csv")]) == status
    printed = "".join(capsys.readouterr())
    assert SHOWN in printed
    assert printed.replace("\n", "").isprintable()


def test_errors_and_warnings_are_escaped_and_their_hints_still_work():
    frame = pd.DataFrame({"household": [1, 1, 2, 2, 2], "positive": [1, 0, 0, 1, f"x{CLEAR}"]})
    with pytest.raises(DataError) as raised:
        read_survey(frame)
    assert str(raised.value).isprintable()
    line = str(raised.value).partition("write ")[2].partition(". Say")[0]
    assert read_survey(frame, **tomllib.loads(line)).tested.sum() == 4
    with pytest.warns(DataWarning) as caught:
        read_survey(pd.DataFrame({"household": [f"a{CLEAR}", f"A{CLEAR}"], "positive": [0, 1]}))
    assert SHOWN in str(caught[0].message)


def test_a_fit_in_python_escapes_its_progress_and_its_result(tmp_path, capsys):
    (tmp_path / "t.csv").write_text(f"y,n{CLEAR}\n3,\n5,\n", "utf-8")
    target = Target("y", tmp_path / "t.csv", "poisson")
    result = fit(lambda rate: {"y": [rate, rate]}, {"rate": Uniform(1, 9)}, [target], method="mle", jobs=1)
    for text in (repr(result), capsys.readouterr().err):
        assert SHOWN in text
        assert text.replace("\n", "").isprintable()
