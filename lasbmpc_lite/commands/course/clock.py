"""How much of its time limit a cell has used."""

from collections import deque

#: The seconds between two looks at the kernel.
TICK = 0.1
#: A kernel that gets less than this share of a core for a whole second is waiting, whatever its status.
IDLE = 0.02
#: However busy the machine is, no cell runs for longer than so many times its limit.
PATIENCE = 20


class Clock:
    """Counts the time that a cell computes or waits, but not the time that it queues for a free core."""

    def __init__(self) -> None:
        self.spent = 0.0
        self.last_second = deque([IDLE], maxlen=round(1 / TICK))

    def tick(self, passed: float, computed: float, said_to_run: bool) -> None:
        """Add one look. macOS and Windows say that a sleeping process runs, so that alone is no proof."""
        passed = min(passed, 2 * TICK)  # the marker itself may have been held up
        self.last_second.append(computed)
        is_busy = said_to_run and sum(self.last_second) >= IDLE
        self.spent += max(computed, passed / PATIENCE) if is_busy else passed
