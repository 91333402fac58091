"""Changes to a network: the sensitivity analyses of Waites et al., sections D and E."""

from dataclasses import replace

import numpy as np

from simulators.bipartite._network import HOUSEHOLD, Mask, Network
from targets import DataError


def split_places(network: Network, kind: str, percentile: float, rng: np.random.Generator) -> Network:
    """Deal the members of each place above a percentile of its type's sizes into equal smaller places."""
    chosen = network.of_type(kind)
    if not chosen.any():
        return network
    # Rounded, so that a percentile that is a whole number is not taken for slightly less.
    threshold = np.round(np.percentile(network.sizes[chosen], percentile), 9)
    pieces = np.where(chosen, np.ceil(np.round(network.sizes / threshold, 9)), 1).astype(np.int64)
    if pieces.max() == 1:
        return network
    order = np.lexsort((rng.random(len(network.place)), network.place))
    place = network.place[order]
    piece = np.arange(len(place)) % pieces[place]
    return replace(
        network,
        place_type=np.repeat(network.place_type, pieces),
        member=network.member[order],
        place=(np.cumsum(pieces) - pieces)[place] + piece,
    )


def close_places(network: Network, kind: str, count: int) -> Network:
    """Remove the largest places of a type. Their members go nowhere else."""
    candidates = np.flatnonzero(network.of_type(kind))
    largest = candidates[np.argsort(-network.sizes[candidates], kind="stable")[:count]]
    return _keep_memberships(network, ~np.isin(network.place, largest))


def resize(network: Network, factor: float, rng: np.random.Generator) -> Network:
    """Delete or clone random households, to leave `factor` times as many."""
    if factor == 1:
        return network
    homes = rng.permutation(np.flatnonzero(network.of_type(HOUSEHOLD)))
    wanted = round(factor * len(homes))
    if wanted == 0:
        raise DataError(f"network_size is {factor:g}, which leaves none of the {len(homes)} households.")
    if wanted < len(homes):
        return _delete(network, np.isin(network.place, homes[wanted:]))
    return _clone(network, np.resize(homes, wanted - len(homes)))


def _delete(network: Network, leaving: Mask) -> Network:
    stays = np.ones(len(network), bool)
    stays[network.member[leaving]] = False
    smaller = _keep_memberships(network, stays[network.member])
    return replace(
        smaller,
        row=network.row[stays],
        ids=[name for name, kept in zip(network.ids, stays, strict=True) if kept],
        member=(np.cumsum(stays) - 1)[smaller.member],
    )


def _clone(network: Network, homes: np.ndarray) -> Network:
    """Copy households. Each copy of a person lives in a new one, and joins the original's other places."""
    residents = np.split(network.member[np.argsort(network.place, kind="stable")], np.cumsum(network.sizes))
    away = ~network.of_type(HOUSEHOLD)[network.place]
    visits = np.bincount(network.member[away], minlength=len(network))
    places = np.split(network.place[away][np.argsort(network.member[away], kind="stable")], np.cumsum(visits))
    originals = np.concatenate([residents[home] for home in homes] + [np.empty(0, np.int64)])
    copies = len(network) + np.arange(len(originals))
    new_homes = len(network.place_type) + np.repeat(np.arange(len(homes)), network.sizes[homes])
    return replace(
        network,
        row=np.concatenate([network.row, network.row[originals]]),
        ids=network.ids + [f"{network.ids[who]} (copy {at})" for at, who in enumerate(originals, start=1)],
        place_type=np.concatenate([network.place_type, network.place_type[homes]]),
        member=np.concatenate([network.member, copies, np.repeat(copies, visits[originals])]),
        place=np.concatenate([network.place, new_homes, *(places[who] for who in originals)]),
    )


def _keep_memberships(network: Network, kept: Mask) -> Network:
    """Drop the other memberships, and the places that are left empty."""
    surviving, place = np.unique(network.place[kept], return_inverse=True)
    return replace(
        network, place_type=network.place_type[surviving], member=network.member[kept], place=place
    )
