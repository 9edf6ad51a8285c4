"""A store in memory whose every step can fail, by a seed or at a chosen count."""

from collections import Counter

from streamsketch.errors import UnavailableError
from streamsketch.store.memory import Memory


class Crash(BaseException):
    """The process dies here. No `except Exception` can catch it."""


class MemoryObjects(Memory):
    """Counts its requests."""

    def __init__(self):
        super().__init__()
        self.requests = Counter()
        self.bytes_written = 0

    def create(self, path, data):
        self.requests["create"] += 1
        created = super().create(path, data)
        self.bytes_written += len(data) * created
        return created

    def get(self, path, start=0, stop=None):
        self.requests["get"] += 1
        return super().get(path, start, stop)

    def list(self, folder):
        self.requests["list"] += 1
        return super().list(folder)

    def delete(self, paths):
        self.requests["delete"] += 1
        super().delete(paths)

    def snapshots(self):
        """The snapshot files, in each lineage oldest first."""
        return sorted(path for path in self.files if path.endswith(".snapshot"))

    def flip_bit(self, path, at):
        data = bytearray(self.files[path])
        data[at] ^= 0x10
        self.files[path] = bytes(data)


class FaultyObjects:
    """One process's connection to a shared store.

    `step(name)` is called before and after each request, and between the objects of a delete. It
    may raise, or run other processes while this one stands still. `tears(data)` may give the start
    of `data`, which is then all that gets written, and `after_tear()` says how that ends.
    """

    url = "memory"

    def __init__(self, shared, step, tears=lambda data: None, after_tear=lambda: None):
        self.shared, self._step, self._tears, self._after_tear = shared, step, tears, after_tear

    @classmethod
    def crashing_at(cls, shared, count, error=Crash):
        """Raises at the step with this number, counted from `arm()`."""
        left = [None]

        def step(name):
            if left[0] is not None:
                left[0] -= 1
                if left[0] == -1:
                    raise error(name)

        objects = cls(shared, step)
        objects.arm = lambda: left.__setitem__(0, count)
        return objects

    @classmethod
    def seeded(cls, shared, random, rates, meanwhile=lambda: None):
        """Crashes, failures and torn writes at the `rates` given, which may change as it runs."""

        def step(name):
            meanwhile()
            if random.random() < rates["crash"]:
                raise Crash(name)
            if random.random() < rates["failure"]:
                raise UnavailableError(f"the store failed {name}")

        def tears(data):
            torn = data and random.random() < rates["tear"]
            return data[: random.randrange(len(data))] if torn else None

        def after_tear():
            error = random.choice(
                [Crash, UnavailableError, None]
            )  # None: the store says all is well
            if error is not None:
                raise error("in mid-write")

        return cls(shared, step, tears, after_tear)

    def create(self, path, data):
        self._step("before create")
        start = self._tears(data)
        created = self.shared.create(path, data if start is None else start)
        if start is not None:
            self._after_tear()
        self._step("after create")
        return created

    def get(self, path, start=0, stop=None):
        self._step("before get")
        data = self.shared.get(path, start, stop)
        self._step("after get")
        return data

    def list(self, folder):
        self._step("before list")
        listing = self.shared.list(folder)
        self._step("after list")
        return listing

    def delete(self, paths):
        for path in paths:
            self._step("before delete")
            self.shared.delete([path])
        self._step("after delete")
