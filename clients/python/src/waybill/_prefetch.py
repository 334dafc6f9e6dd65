"""The events that have been fetched ahead of the handlers, and how many those should be."""

from collections import deque
from collections.abc import Container
from itertools import chain

from ._event import Delivery
from ._limits import PREFETCH_EVENTS

_HORIZON = 0.1  # Handlers fetch ahead what they get through in so many seconds, which covers a round trip and a sync.
_LONGEST_WAIT = 2  # Events that would wait longer here are better off with other sessions.
_LEAST_TIME = 1e-6
_LEAST_SAMPLE = 8


class Window:
    """How much handlers fetch ahead: nothing while they are slow or untried, and more with each quick one."""

    def __init__(self, concurrency: int) -> None:
        self.ahead = 0
        self._concurrency = concurrency
        self._mean = _LEAST_TIME

    @property
    def per_key(self) -> int:
        """What one handler gets through within the horizon, so that no key fills the window. It changes seldom."""
        return 1 << ((1 + min(self.ahead, int(_HORIZON / self._mean))).bit_length() - 1)

    def handled(self, took: float) -> None:
        # The mean is over about one window, so that a short stall does not close that. A long time counts at once.
        ahead, mean = self.ahead, self._mean
        self._mean = mean = took if took > _HORIZON else mean + (took + _LEAST_TIME - mean) / (_LEAST_SAMPLE + ahead)
        self.ahead = min(ahead + 1, self._concurrency * int(_HORIZON / mean), PREFETCH_EVENTS)

    def is_exceeded_by(self, waiting: int) -> bool:
        """Whether so many waiting events are more than its share, now that handlers have become slower."""
        return waiting > self._concurrency and waiting * self._mean > _LONGEST_WAIT * self._concurrency


class Prefetched:
    def __init__(self) -> None:
        self.count = 0
        self.bytes = 0
        self._ready: deque[Delivery] = deque()
        self._parked: dict[str, deque[Delivery]] = {}  # Those that wait for a handler to be done with their key.

    def add(self, deliveries: list[Delivery]) -> None:
        """They must be of one response."""
        if deliveries:
            self._ready += deliveries
            self.count += len(deliveries)
            self.bytes += len(deliveries) * deliveries[0].origin.mean_size

    def take(self, busy: Container[str]) -> Delivery | None:
        """The next event. Those on the way whose kinds are busy are parked."""
        while self._ready:
            delivery = self._ready.popleft()
            if delivery.kind not in busy:
                return self._taken(delivery)
            self._parked.setdefault(delivery.kind, deque()).append(delivery)
        return None

    def take_parked(self, kind: str) -> Delivery | None:
        line = self._parked.get(kind)
        if not line:
            return None
        if len(line) == 1:
            del self._parked[kind]
        return self._taken(line.popleft())

    def all(self) -> list[Delivery]:
        return list(chain(*self._parked.values(), self._ready))

    def remove(self, kind: str) -> list[Delivery]:
        removed = [*self._parked.pop(kind, ()), *(delivery for delivery in self._ready if delivery.kind == kind)]
        self._ready = deque(delivery for delivery in self._ready if delivery.kind != kind)
        return [self._taken(delivery) for delivery in removed]

    def remove_all(self) -> list[Delivery]:
        removed = self.all()
        self._ready.clear()
        self._parked.clear()
        self.count = self.bytes = 0
        return removed

    def _taken(self, delivery: Delivery) -> Delivery:
        self.count -= 1
        self.bytes -= delivery.origin.mean_size
        return delivery
