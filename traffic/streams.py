"""Random streams keyed by seed, replication and name, so that adding a part changes no other's draws."""

from dataclasses import dataclass
from hashlib import blake2b

import numpy as np


@dataclass(frozen=True)
class Streams:
    """The family of random streams that belongs to one component in one replication."""

    seed: int = 1
    replication: int = 0
    names: tuple[str | int, ...] = ()

    def child(self, *names: str | int) -> "Streams":
        """The family of a part of this component."""
        return Streams(self.seed, self.replication, self.names + names)

    def key(self, purpose: str) -> int:
        """128 bits that depend on the seed, the replication, the names and `purpose`, and on nothing else."""
        label = "\0".join(map(str, (self.seed, self.replication, *self.names, purpose)))
        return int.from_bytes(blake2b(label.encode(), digest_size=16).digest(), "big")

    def generator(self, purpose: str) -> np.random.Generator:
        """A fresh generator at the start of the stream for `purpose`."""
        # As words the key seeds the same stream, and sooner.
        words = np.frombuffer(self.key(purpose).to_bytes(16, "little"), "<u4")
        return np.random.Generator(np.random.SFC64(words))
