"""A network of 20 people that has every type of place, overlapping memberships and a place of one."""

import networkx as nx
import numpy as np
import pandas as pd

PLACES = {
    "household": [range(6), range(6, 11), range(11, 15), range(15, 17), range(17, 19), [19]],
    "primary": [[2, 3, 8, 9, 13], [4]],
    "secondary": [[5, 10, 14]],
    "worship": [[0, 6, 11, 15, 17], [0, 6, 19]],
    "bath": [[0, 11, 17, 19]],
}
PEOPLE = pd.DataFrame(
    {
        "person": [f"p{number:02d}" for number in range(20)],
        "age": [40, 38, 3, 6, 11, 12, 35, 33, 5, 9, 17, 50, 18, 8, 14, 70, 68, 25, 24, 80],
        "sex": [{"m": "male", "f": "female"}[letter] for letter in "mfmfmfmffmmmffmmfmfm"],
        "frailty": np.linspace(0.2, 2.1, 20).round(2),
    }
)
MEMBERSHIPS = pd.DataFrame(
    [
        (f"p{member:02d}", f"{kind}{number}", kind)
        for kind, places in PLACES.items()
        for number, members in enumerate(places)
        for member in members
    ],
    columns=["person", "place", "type"],
)
VILLAGE = {"people": PEOPLE, "memberships": MEMBERSHIPS}


def as_graph(people=PEOPLE, memberships=MEMBERSHIPS):
    """In the authors' layout, with their names for the types of place."""
    graph = nx.Graph()
    for labels in people.to_dict("records"):
        graph.add_node(
            labels.pop("person"), type="person", **{k: v for k, v in labels.items() if pd.notna(v)}
        )
    for person, place, kind in memberships.itertuples(index=False):
        graph.add_node(place, type={"worship": "synagogue", "bath": "mikvah"}.get(kind, kind))
        graph.add_edge(place, person)
    return graph
