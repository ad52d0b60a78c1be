"""Tests of "unchanged", not of "correct": hashes of every field of every visit in fingerprints.toml's scenarios.

After a change that is meant to move packets, `python tests/netsim/test_fingerprints.py` records them anew.
"""

import hashlib
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import scenarios
from netsim.records.visits import join
from netsim.simulation import simulate

HERE = Path(__file__).parent
CASES = tomllib.loads((HERE / "fingerprints.toml").read_text())
FILES = ("opportunities.txt", "policy.json")


class Log:
    def __init__(self):
        self.batches = []

    def sent(self, packets):
        pass

    def visited(self, place, packets, cells):
        self.batches += [packets.copy(), cells.copy()]

    def reached(self, tick):
        pass


def located(part):
    if isinstance(part, dict):
        return {key: located(one) for key, one in part.items()}
    return str(HERE / "fingerprinted" / part) if part in FILES else part


def fingerprint(table, engine="auto", window=None):
    """How many visits there are, and a hash of them and of what TCP, entities and controllers counted."""
    tally = simulate(
        scenarios.load({"duration": 2, **located(table)}).layout(), engine, [log := Log()], window
    )
    visits = join(log.batches)
    visits["collisions"] += visits["crossings"].astype(np.int8)  # one is a frame's, the other a cell's
    columns = np.array([visits[name].astype(np.int64) for name in visits.dtype.names if name != "crossings"])
    digest = hashlib.sha256(columns[:, np.lexsort(columns)].astype("<i8").tobytes(order="C"))
    for totals in (*tally.watched.values(), *tally.controlled.values()):
        digest.update(" ".join(f"{totals[key].sum():.8g}" for key in sorted(totals)).encode())
    return f"{len(visits)} {digest.hexdigest()[:16]}"


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("engine", "window"), [("auto", None), ("auto", 50), ("simpy", None)])
def test_the_packets_are_unchanged(name, engine, window):
    recorded = json.loads((HERE / "fingerprints.json").read_text())
    assert fingerprint(CASES[name], engine, window) == recorded[name]


if __name__ == "__main__":
    found = {name: fingerprint(table) for name, table in CASES.items()}
    (HERE / "fingerprints.json").write_text(json.dumps(found, indent=1) + "\n")
