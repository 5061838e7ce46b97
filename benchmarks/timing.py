"""What the benchmarks share: interleaved runs, medians, CPU time and Markdown tables."""

import platform
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path


def median_seconds(
    candidates: Mapping[str, Callable[[], object]],
    rounds: int = 15,
    burst: float = 0.02,
    clock: Callable[[], float] = time.thread_time,
) -> dict[str, float]:
    """The median time of one call to each candidate.

    They take turns, each for about `burst` seconds a round, so that a change of load or clock
    speed affects all alike. The default clock counts only this thread's CPU time.
    """

    def seconds_per_call(candidate: Callable[[], object], calls: int) -> float:
        start = clock()
        for _ in range(calls):
            candidate()
        return (clock() - start) / calls

    calls = {}
    for name, candidate in candidates.items():
        candidate()  # fills caches
        calls[name] = max(1, round(burst / max(seconds_per_call(candidate, 1), 1e-6)))
    times: dict[str, list[float]] = {name: [] for name in candidates}
    for _ in range(rounds):
        for name, candidate in candidates.items():
            times[name].append(seconds_per_call(candidate, calls[name]))
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def processor() -> str:
    """The processor's name, with the family and model that a virtual machine's name hides."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    if "cpu family" not in fields:
        return fields.get("Model", platform.machine())
    return f"{fields['model name']} (family {fields['cpu family']}, model {fields['model']})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints Markdown, each row as soon as it is measured."""
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
