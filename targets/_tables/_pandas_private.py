"""All that hearthfit uses of pandas' private parts.

Its public Stata reader does not say which labels and format are a column's, and refuses a column in which two
values share a label. Its lists of SAS's date formats are fuller than pyreadstat's.
"""

import io
from typing import Any

import pandas as pd
from pandas.io.sas import sas_constants

SAS_DATES, SAS_DATETIMES = sas_constants.sas_date_formats, sas_constants.sas_datetime_formats


def stata_file(data: bytes) -> tuple[pd.DataFrame, dict[int, dict[Any, str]], list[str]]:
    """The values as they are stored, and by position their labels and display formats."""
    reader: Any
    with pd.read_stata(
        io.BytesIO(data), convert_dates=False, convert_categoricals=False, iterator=True
    ) as reader:
        frame, named = reader.read(), reader.value_labels()
        labels = {at: named[name] for at, name in enumerate(reader._lbllist) if name in named}
        return frame, labels, list(reader._fmtlist)
