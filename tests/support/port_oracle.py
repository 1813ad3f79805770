"""A port in plain Python, which counts tokens as the kernel does, for the compiled one to match."""

from collections import deque
from fractions import Fraction


def token_replay(times, lengths, rate, admits, *, burst=0, lends=False, drops_oldest=False):
    """Return each packet's wait, or None if it is lost. All numbers are exact fractions.

    `admits(waiting lengths, length)` says whether there is room. `rate` is in bytes.
    """
    waits, queue = [None] * len(times), deque()
    tokens, now = Fraction(burst), Fraction(0)

    def send_until(end):
        nonlocal tokens, now
        while queue:
            needed = 0 if lends else min(lengths[queue[0]], burst)
            due = now + max(needed - tokens, 0) / rate
            if due > end:
                break
            tokens, now = min(tokens + (due - now) * rate, burst), due
            waits[queue[0]] = now - times[queue[0]]
            tokens -= lengths[queue.popleft()]
        tokens, now = min(tokens + (end - now) * rate, burst), end

    for index, time in enumerate(times):
        send_until(time)
        if not admits([lengths[each] for each in queue], lengths[index]):
            if not drops_oldest:
                continue
            queue.popleft()
        queue.append(index)
    send_until(times[-1] + 10**9)
    return waits
