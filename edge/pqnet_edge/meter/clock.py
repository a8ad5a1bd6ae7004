"""Between sample positions and the time of day."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pqnet_schema.errors import InputError

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
TWO_HOURS = 7200

_DRIFT = 200e-6  # How far a sampling crystal may run from the clock.
_LARGEST_ERROR, _LARGEST_SLEW = 0.001, 0.5


def checked_time(name: str, moment: object) -> datetime:
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise InputError(f"{name} must be a datetime with a time zone, not {moment!r}")
    if not 1901 <= moment.year <= 2198:
        raise InputError(f"{name} must lie between the years 1901 and 2198, not in {moment.year}")
    return moment.astimezone(UTC)


@dataclass
class SampleClock:
    """Times are seconds since `base`, an even hour; `origin` is the time of the segment's first sample."""

    base: datetime
    rate: float
    origin: float
    _error: float = 0.0
    _checked_at: int = 0

    @classmethod
    def starting(cls, start: datetime, rate: float) -> "SampleClock":
        past = (start - EPOCH) % timedelta(seconds=TWO_HOURS)
        return cls(start - past, rate, past.total_seconds())

    def seconds(self, position: float) -> float:
        return self.origin + position / self.rate

    def position(self, seconds: float) -> float:
        return (seconds - self.origin) * self.rate

    def moment(self, seconds: float) -> datetime:
        return self.base + timedelta(seconds=seconds)

    def compare(self, position: int, time: datetime, jitter: float) -> float:
        """How far `time` jumps from this clock at a sample; 0 for mere drift, which is then followed."""
        error = (time - self.base).total_seconds() - self.seconds(position)
        allowed = max(jitter, 0.5 / self.rate) + _DRIFT * (position - self._checked_at) / self.rate
        if abs(error - self._error) > min(allowed, _LARGEST_SLEW):
            return error - self._error
        if abs(error) > max(_LARGEST_ERROR, jitter):
            self.origin, error = self.origin + error, 0.0
        self._error, self._checked_at = error, position
        return 0.0

    def restart(self, seconds: float) -> None:
        self.origin, self._error, self._checked_at = seconds, 0.0, 0
