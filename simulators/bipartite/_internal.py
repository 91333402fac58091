"""Names that the other packages of hearthfit may use from this one. They are not public."""

from simulators.bipartite._ensemble import Ensemble
from simulators.bipartite._layout import select
from simulators.bipartite._person_place import layout_of, network_of
from simulators.bipartite._rules import read_rules
from simulators.bipartite._synthetic import Alternative
