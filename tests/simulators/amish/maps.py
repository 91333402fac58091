import pandas as pd

from simulators.amish import Amish


def few_districts(**options):
    """Three districts within visiting distance, two of them alike, and a fourth 180 km away."""
    districts = pd.DataFrame(
        {
            "state": "Ohio",
            "lat": [40.50, 40.55, 40.50, 40.50],
            "lon": [-81.80, -81.80, -81.90, -83.93],
            "conservatism": ["low", "low", "high", "low"],
        }
    )
    return Amish(**{"districts": districts, "source": 1, "max_years": 1, "population_seed": 2} | options)
