"""The shapers that a flow sets up. Each holds every copy's packets or cells until they conform."""

from abc import abstractmethod
from typing import ClassVar

from netsim.elements.base import Compiled, SizeLimit
from netsim.elements.terms import CellRate, Contract, TokenBucket, cell_spacing
from netsim.kernels.buckets import Bucket, Buckets, ShaperModel
from netsim.kernels.cells import LARGEST_IP_PACKET
from netsim.kernels.memory import Memory
from netsim.kernels.model import Model
from netsim.records.buffer import Capacity
from netsim.records.site import Site
from traffic.ticks import Timebase


class Shaping(Compiled):
    """What all shapers share."""

    kind: ClassVar[str] = "shaper"

    @abstractmethod
    def buckets(self, timebase: Timebase) -> Buckets:
        """The limits to which it shapes."""

    def model(self, memory: Memory, site: Site) -> Model:
        model, buffer = ShaperModel(memory, self.buckets(site.timebase), len(site.circuits)), self.capacity()
        model.resize(buffer.count, buffer.bytes)
        return model

    def _role(self) -> str:
        return "shaper"

    def largest_packet(self) -> int | None:
        return LARGEST_IP_PACKET if self.carries_cells else None


class Shaper(Shaping):
    """Holds each circuit's cells, without limit, so that they leave at no more than the peak cell rate."""

    carries_cells: ClassVar[bool] = True
    pcr: CellRate
    """The peak cell rate, as "4000 cells/s" or as a bit rate at 424 bits a cell."""

    def buckets(self, timebase: Timebase) -> Buckets:
        return Buckets(Bucket.gcra(cell_spacing(self.pcr, timebase), 0))

    def _shaping_key(self) -> str:
        return "pcr"


class ContractShaper(Shaping):
    """Shapes cells to PCR, SCR and MBS. The CDVT is left for the network's jitter to use."""

    carries_cells: ClassVar[bool] = True
    terms: Contract

    def buckets(self, timebase: Timebase) -> Buckets:
        return self.terms.model_copy(update={"cdvt": 0.0}).buckets(timebase)

    def _shaping_key(self) -> str:
        return "contract.scr" if self.terms.scr else "contract.pcr"


class TokenShaper(Shaping):
    """Shapes packets to a token bucket."""

    terms: TokenBucket

    def buckets(self, timebase: Timebase) -> Buckets:
        return self.terms.buckets(timebase)

    def capacity(self) -> Capacity:
        return self.terms.buffer

    @property
    def _buffer_key(self) -> str:
        return "shaper.buffer"

    def _shaping_key(self) -> str:
        return "shaper.rate"

    def _token_rate(self) -> float:
        return self.terms.rate

    def _size_limits(self) -> list[SizeLimit]:
        burst = SizeLimit(
            "shaper.burst", self.terms.burst, "leave on a full bucket, and exceed the burst", False
        )
        return [*super()._size_limits(), burst]
