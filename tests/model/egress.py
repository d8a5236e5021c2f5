"""The sending side of a port that has a rate: strict-priority queues, and one frame at a time."""

from collections import Counter, defaultdict, deque

ORDINARY_FRAME_BYTES = 1518


class Egress:
    """`send(frame, queue, seconds)` is called as a frame starts to leave, which takes `seconds`.

    `rate_mbps` may be set at any time. Each queue holds `buffer_s` of it, and drops what is more.
    While `saturated`, ordinary frames that nobody models fill every gap, at no cost to the test.
    """

    def __init__(self, clock, send, rate_mbps, buffer_s):
        self.rate_mbps, self.buffer_s = rate_mbps, buffer_s
        self.saturated = False
        self.dropped = Counter()  # frames, by queue
        self._clock, self._send = clock, send
        self._queues, self._bytes = defaultdict(deque), Counter()
        self.waiting = 0
        self._free_at = clock.time()

    def put(self, frame, queue):
        now = self._clock.time()
        if not self.waiting and now >= self._free_at:
            if not self.saturated:
                self._start(frame, queue, now)
                return
            self._free_at = now + (self._free_at - now) % self._seconds(ORDINARY_FRAME_BYTES)
        if self._seconds(self._bytes[queue]) >= self.buffer_s:
            self.dropped[queue] += 1
            return
        self._queues[queue].append(frame)
        self._bytes[queue] += len(frame)
        self.waiting += 1
        if self.waiting == 1:
            self._clock.call_later(self._free_at - now, self._next)

    def _next(self):
        queue = max(queue for queue, frames in self._queues.items() if frames)
        frame = self._queues[queue].popleft()
        self._bytes[queue] -= len(frame)
        self.waiting -= 1
        self._start(frame, queue, self._clock.time())
        if self.waiting:
            self._clock.call_later(self._seconds(len(frame)), self._next)

    def _start(self, frame, queue, now):
        seconds = self._seconds(len(frame))
        self._free_at = now + seconds
        self._send(frame, queue, seconds)

    def _seconds(self, size):
        return size * 8 / self.rate_mbps / 1e6
