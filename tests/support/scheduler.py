"""Processes that take turns by a seed, so that any interleaving can be replayed."""

from greenlet import getcurrent, greenlet


class Scheduler:
    """A process runs until it calls `pause`. Now and then it then stands still for a long time."""

    def __init__(self, random, freeze_rate=0.02):
        self.freeze_rate = freeze_rate
        self.turns = 0
        self._random = random
        self._home = getcurrent()
        self._wakes_at = {}

    def start(self, function):
        self._wakes_at[greenlet(function, self._home)] = 0

    def pause(self, *_):
        if getcurrent() is not self._home:
            self._home.switch()

    def turn(self):
        """Run one process up to its next pause. False if none is left."""
        if not self._wakes_at:
            return False
        self.turns = max(self.turns + 1, min(self._wakes_at.values()))
        process = self._random.choice([p for p, at in self._wakes_at.items() if at <= self.turns])
        process.switch()
        if process.dead:
            del self._wakes_at[process]
        elif self._random.random() < self.freeze_rate:
            self._wakes_at[process] = self.turns + self._random.randrange(20, 300)
        return True

    def close(self):
        for process in self._wakes_at:
            process.throw()
