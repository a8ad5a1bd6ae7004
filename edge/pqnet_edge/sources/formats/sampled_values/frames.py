"""From Ethernet frames to IEC 61850-9-2 samples."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from pqnet_edge.sources.recording import MAX_CHANNELS

MAX_STREAMS = 256
VALUE_BYTES = 8  # a 32-bit value and its quality word
SIMULATED = " (simulated)"  # a test set sends under the name of the stream that it stands in for
_SIMULATION_BIT = 0x8000
_ADDRESS_BYTES = 20  # both addresses, the VLAN tag and the APPID
_FORMS_AN_ADDRESS = 8
ETHERTYPE_HSR = 0x892F  # IEC 62439-3: a tag of six bytes, before or after the VLAN tag
_HSR, _VLAN = ETHERTYPE_HSR.to_bytes(2), b"\x81\x00"


class StreamId(NamedTuple):
    """Merging units often leave the factory with one svID, so that alone does not tell streams apart."""

    name: str
    app_id: str
    source: str
    destination: str

    def fits(self, part: str) -> bool:
        """`part` is the svID, any of the APPID and the two addresses, or both: `MU01 0x4001`."""
        rest = " ".join(word for word in part.split() if word.lower() not in self[1:])
        return rest == " ".join(self.name.split()) or (not rest and not self.name.endswith(SIMULATED))

    def label(self, among: Iterable["StreamId"]) -> str:
        """As much of it as tells it from the others."""
        others = [other for other in among if other != self]
        size = next(n for n in range(1, 5) if all(other[:n] != self[:n] for other in others))
        return " ".join(self[:size])


class Sample(NamedTuple):
    stream: str
    arrival: float  # seconds since 1970
    counter: int
    is_synchronised: bool
    payload: bytes

    @property
    def is_simulated(self) -> bool:
        return self.stream.endswith(SIMULATED)


class _Form(NamedTuple):
    """A frame with holes for what changes: each sample's counter, synchronisation and values."""

    pattern: re.Pattern[bytes]
    streams: list[StreamId]


class Decoder:
    """A merging unit sends the same frame thousands of times a second, with other numbers in it.

    So open61850 decodes the first, and those that differ from it only in their numbers are cut up alike.
    """

    def __init__(self) -> None:
        self._forms: dict[tuple[int, bytes], list[_Form]] = {}

    def decode(self, arrival: float, frame: bytes) -> list[Sample]:
        """The samples in a frame; none in other traffic. Raises ValueError for a malformed one."""
        return [sample for _, sample in self.by_stream(arrival, frame)]

    def by_stream(self, arrival: float, frame: bytes) -> list[tuple[StreamId, Sample]]:
        """As `decode`, with the stream of each sample."""
        tag = 16 if frame[12:14] == _VLAN else 12
        if frame[tag : tag + 2] == _HSR:
            frame = frame[:tag] + frame[tag + 6 :]
        address = len(frame), frame[:_ADDRESS_BYTES]
        for pattern, streams in self._forms.get(address, ()):
            if match := pattern.match(frame):
                return [
                    (
                        stream,
                        Sample(
                            stream.name,
                            arrival,
                            int.from_bytes(match[3 * n + 1]),
                            match[3 * n + 2] != b"\0",
                            match[3 * n + 3],
                        ),
                    )
                    for n, stream in enumerate(streams)
                ]
        asdus, streams = _decode_in_full(frame)
        if asdus and len(self._forms) < MAX_STREAMS:
            forms = self._forms.setdefault(address, [])
            if len(forms) < _FORMS_AN_ADDRESS and (learnt := _pattern(frame, asdus)):
                forms.append(_Form(learnt, streams))
        return [
            (stream, Sample(stream.name, arrival, asdu.smp_cnt, asdu.smp_synch > 0, asdu.sample))
            for stream, asdu in zip(streams, asdus, strict=True)
        ]


def _decode_in_full(frame: bytes) -> tuple[list[Any], list[StreamId]]:
    from open61850.sv import decode_sv_frame

    decoded = decode_sv_frame(frame)
    if decoded is None:
        return [], []
    asdus = decoded[1].asdus
    for asdu in asdus:
        if len(asdu.sample) % VALUE_BYTES or not 0 < len(asdu.sample) <= VALUE_BYTES * MAX_CHANNELS:
            raise ValueError(f"{len(asdu.sample)} bytes of samples are no pairs of value and quality")
    mark = SIMULATED if decoded[0].reserved1 & _SIMULATION_BIT else ""
    address = f"{decoded[0].app_id:#06x}", decoded[0].src_mac, decoded[0].dst_mac
    return asdus, [StreamId(asdu.sv_id + mark, *address) for asdu in asdus]


def _pattern(frame: bytes, asdus: list[Any]) -> re.Pattern[bytes] | None:
    """Finds each changing field by its BER tag, length and present value. None for an unusual encoding."""
    from open61850.ber import encode_length

    parts, done = [re.escape(frame[:_ADDRESS_BYTES])], _ADDRESS_BYTES
    for asdu in asdus:
        size = len(asdu.sample)
        fields = [  # what stands before it, its value if known, its length, its hole
            (b"\x80" + bytes([len(asdu.sv_id) % 256]) + asdu.sv_id.encode(), b"", 0, b""),
            (b"\x82\x02", asdu.smp_cnt.to_bytes(2), 2, b"(..)"),
            *([(asdu.conf_rev.to_bytes(4) + b"\x84\x08", b"", 8, b".{8}")] if asdu.refr_tm else []),
            (b"\x85\x01", asdu.smp_synch.to_bytes(1), 1, b"(.)"),
            (b"\x87" + encode_length(size), asdu.sample, size, b"(.{%d})" % size),
        ]
        for before, value, length, hole in fields:
            at = frame.find(before + value, done)
            if at < 0:
                return None
            parts += [re.escape(frame[done : at + len(before)]), hole]
            done = at + len(before) + length
    return re.compile(b"".join(parts), re.DOTALL)
