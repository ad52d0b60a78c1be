"""The delay of each node's line, which may be random."""

from collections.abc import Sequence

import numpy as np

from predictors.qos.inputs import size_classes
from predictors.qos.network.inputs import NetworkLoad
from predictors.qos.network.profiles import Profile
from traffic.compiled import Floats
from traffic.distributions import Distribution


def propagation(network: NetworkLoad, profiles: Sequence[Profile]) -> Floats:
    """Each node's mean, p99 and standard deviation."""
    found, rates = np.zeros((len(network.nodes), 3)), dict[int, float]()
    for route, profile in zip(network.routes, profiles, strict=True):
        for number in route.nodes:
            rates[number] = rates.get(number, 0.0) + profile.rate * route.traffic.count * route.share
    for number, node in enumerate(network.nodes):
        if not isinstance(node.delay, Distribution):
            found[number, :2] = node.delay
            continue
        values, shares = size_classes(node.delay)
        values, shares = np.sort(values), shares[np.argsort(values)]
        # A packet that may not overtake leaves after every one before it, which come at random.
        excess = np.maximum(values - values[:, None], 0) @ shares
        below = shares.cumsum() * np.exp(-rates.get(number, 0.0) * excess * (node.scheduler == "fifo"))
        shares, p99 = (
            np.diff(below, prepend=0),
            values[min(int(np.searchsorted(below, 0.99)), len(values) - 1)],
        )
        found[number] = values @ shares, p99, np.sqrt((values - values @ shares) ** 2 @ shares)
    return found
