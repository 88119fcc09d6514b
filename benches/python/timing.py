"""What the Python benchmarks share: contenders that take turns, and a table of their times."""

import random
import statistics
import time
from collections.abc import Callable, Mapping, Sequence

Work = Callable[[], object]


def race(contenders: Mapping[str, Work], turns: int, count: int = 1) -> dict[str, float]:
    """The median seconds for each of the `count` things that one turn does. The order is shuffled for every turn."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    order, rng = list(contenders), random.Random(1)
    for _ in range(turns):
        rng.shuffle(order)
        for name in order:
            start = time.perf_counter()
            contenders[name]()
            times[name].append((time.perf_counter() - start) / count)
    return {name: statistics.median(own) for name, own in times.items()}


def spelled(seconds: float) -> str:
    scale, unit = next((pair for pair in [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")] if seconds >= pair[0]), (1e-9, "ns"))
    return f"{seconds / scale:.{int(seconds / scale < 10)}f} {unit}"


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def heading(cells: Sequence[str]) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")
