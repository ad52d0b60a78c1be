"""The source that draws its traffic from a fitted model's file."""

from collections.abc import Iterator
from functools import lru_cache
from typing import ClassVar

from traffic import units
from traffic.errors import InputError
from traffic.files import file_version
from traffic.formats.model_file import load_model
from traffic.kinds import BitRate, File
from traffic.models.packets import PacketModel
from traffic.models.video import VideoModel
from traffic.sources.base import Block, Emission
from traffic.sources.traits import Traits
from traffic.sources.video import VideoSource, VideoStream


class Model(VideoSource):
    """Fresh video or packets from a model that `burstline trace fit` wrote."""

    kind: ClassVar[str] = "model"
    file: File
    """The model."""
    rate: BitRate | None = None
    """The mean IP bit rate, if not the model's own. Frames are scaled in size, and packet traffic in time."""

    def stream(self) -> VideoStream | None:
        traffic = self._prepared()[0]
        return traffic if isinstance(traffic, VideoStream) else None

    def notes(self) -> list[str]:
        return [f"{self.file.name}: {self._prepared()[1]}"]

    def packet_rate(self) -> float:
        return self._prepared()[0].packet_rate()

    def _setup_steps(self) -> float:
        model = self._prepared()[0]
        return model.setup_steps if isinstance(model, VideoStream) else model.series.least_steps()

    def _traits(self, copies: int) -> Traits:
        model = self._prepared()[0]
        if isinstance(model, VideoStream):
            return model.traits()
        if model.name == "poisson":
            return Traits()
        return Traits(burst=model.interval, long_memory=model.name != "histogram")

    def emit(self, emission: Emission) -> Iterator[Block]:
        return self._prepared()[0].emit(emission)

    def _prepared(self) -> tuple[VideoStream | PacketModel, str]:
        return _prepare(self, file_version(self.file))


@lru_cache(maxsize=256)
def _prepare(source: Model, version: tuple[int, int]) -> tuple[VideoStream | PacketModel, str]:
    model = load_model(source.file)
    if isinstance(model, VideoModel):
        stream = source._packetised(VideoStream.modelled(model), source.rate)
        mean = units.show(stream.bit_rate(), "bit/s")
        return stream, f"the {model.name} model of video, {model.fps:.5g} frames/s, at a mean of {mean}"
    for key in ("packet_size", "pacing", "phase"):
        if getattr(source, key) != Model.model_fields[key].default:
            raise InputError(f"{source.file} is a model of packets, but {key} is for video; remove it")
    own = 8 * model.series.mean / model.interval
    note = f"the {model.name} model of packets, at a mean of {units.show(source.rate or own, 'bit/s')}"
    if source.rate:
        if not own:
            raise InputError(f"{source.file} is a model of silence, which no rate can scale; remove rate")
        model = model.model_copy(update={"interval": model.interval * own / source.rate})
        note += f", {source.rate / own:.3g} times as fast as its trace"
    return model, note
