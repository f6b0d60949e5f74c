"""What one receiver makes of one stream."""

import re
from typing import Any


class Tally:
    """Counts arrivals. Times are in nanoseconds; rates count UDP payload, as iperf's do."""

    def __init__(self, packets: int, payload_bytes: int) -> None:
        self.received = self.duplicates = self.reordered = 0
        self._payload_bits = 8 * payload_bytes
        self._seen = bytearray(packets)
        self._highest = -1
        self._first_arrival = self._last_delay = self._delay_sum = self._max_delay = 0
        self._time_sum = self._weighted_time_sum = 0
        self._jitter = 0.0

    def add(self, sequence: int, sent_at: int, arrived_at: int) -> bool:
        """Count a packet. Returns False for a duplicate."""
        if self._seen[sequence]:
            self.duplicates += 1
            return False
        self._seen[sequence] = 1
        if sequence < self._highest:
            self.reordered += 1
        else:
            self._highest = sequence
        delay = arrived_at - sent_at
        if self.received:
            self._jitter += (abs(delay - self._last_delay) - self._jitter) / 16  # RFC 3550, 6.4.1
        else:
            self._first_arrival = arrived_at
        self._last_delay = delay
        self._delay_sum += delay
        if delay > self._max_delay:
            self._max_delay = delay
        elapsed = arrived_at - self._first_arrival
        self._time_sum += elapsed
        self._weighted_time_sum += elapsed * self.received
        self.received += 1
        return True

    def missing(self, sent: int) -> list[range]:
        """The runs of sequence numbers that did not arrive."""
        return [range(*run.span()) for run in re.finditer(b"\0+", bytes(self._seen[:sent]))]

    def received_within(self, sequences: range) -> int:
        return self._seen.count(1, sequences.start, sequences.stop)

    def arrival_mbps(self) -> float:
        """The rate at which packets came, from a least-squares line through their times.

        Taking the first and last arrival alone would let one late packet shift the figure.
        """
        n = self.received
        spread = 12 * self._weighted_time_sum - 6 * (n - 1) * self._time_sum
        return 1e3 * self._payload_bits * n * (n * n - 1) / spread if spread > 0 else 0.0

    def figures(self, sent: int) -> dict[str, Any]:
        """The receiver's report, given how many packets were sent."""
        got = self.received
        mbps = self.arrival_mbps()
        if got:  # a stream that starts late or breaks off is not at its rate, however even
            mbps *= (self._highest + 1 - self._seen.index(1)) / sent
        return {
            "sent": sent,
            "received": got,
            "lost": sent - got,
            "duplicates": self.duplicates,
            "reordered": self.reordered,
            "received_mbps": round(mbps, 6),
            "delay_ms": round(self._delay_sum / got / 1e6, 3) if got else None,
            "max_delay_ms": round(self._max_delay / 1e6, 3) if got else None,
            "jitter_ms": round(self._jitter / 1e6, 3) if got else None,
        }
