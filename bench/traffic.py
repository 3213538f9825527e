"""What an accelerator would wait for, counted on any device: python -m bench.traffic."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from unittest.mock import patch

import jax
import numpy as np
from scipy import stats

import icejax as ice
from bench.harness import best_time
from icejax.engine import batches
from icejax.engine.devices import Devices
from icejax.engine.resampling import resampler


def workloads(n: int = 300) -> dict[str, Callable[[int], object]]:
    """For each family, a function that runs so many replicates."""
    data = ice.simulate(stats.gamma(3), n, scheme="visits")
    x = np.random.default_rng(0).uniform(0, 5, n)
    fits = {
        "density": lambda: ice.fit(data, 0.7),
        "density, degree 2": lambda: ice.fit(data, 2.0, degree=2),
        "hazard": lambda: ice.fit_hazard(data, 2.0),
        "intensity": lambda: ice.fit_intensity(x, x + 1, np.floor(x), 1.0),
        "joint": lambda: ice.fit_joint([data, x], 1.5).marginal(0),
        "regression": lambda: ice.regress(x, data, 1.0),
    }
    work = {"sweep of 8": lambda b: ice.sweep(data, np.geomspace(0.7, 1.4, 8), b, progress=False)}
    for name, fit in fits.items():
        work[name] = lambda b, fit=fit: ice.bootstrap(fit(), b, progress=False)
    return work


@contextmanager
def counting() -> Iterator[Counter]:
    """Compilations, and the batches of arrays that go to the devices and come back."""
    counts: Counter = Counter()

    def compiled(event: str, *_: object, **__: object) -> None:
        counts["compiled"] += event.endswith("backend_compile_duration")

    def counted(name: str, function: Callable) -> Callable:
        return lambda *arguments: counts.update([name]) or function(*arguments)

    jax.monitoring.register_event_duration_secs_listener(compiled)
    with (
        patch.object(Devices, "_put", counted("sent", Devices._put)),
        patch.object(Devices, "fetch", counted("fetched", Devices.fetch)),
    ):
        yield counts
    jax.monitoring.unregister_event_duration_listener(compiled)


def lane_memory(work: Callable[[int], object]) -> tuple[int, int]:
    """The bytes that one lane is expected to need, and what XLA's analysis gives it."""
    found, across_lanes = [], Devices.across_lanes

    def measuring(devices: Devices, function: Callable, vectorise: bool = True) -> Callable:
        program = across_lanes(devices, function, vectorise)

        def size(shared: object, lanes: object, width: int) -> int:
            wide = jax.tree.map(
                lambda a: jax.ShapeDtypeStruct((width, *a.shape[1:]), a.dtype), lanes
            )
            used = program.trace(shared, wide).lower().compile().memory_analysis()
            return used.temp_size_in_bytes + used.argument_size_in_bytes + used.output_size_in_bytes

        def run(shared: tuple, lanes: object) -> object:
            if isinstance(function, batches._AtCounts) and not found:
                each = (size(shared, lanes, 512) - size(shared, lanes, 256)) // 256
                found.append((batches.lane_bytes(shared[0][0]), each))
            return program(shared, lanes)

        return run

    with patch.object(Devices, "across_lanes", measuring):
        work(2)
    return found[0]


def main() -> None:
    warnings.filterwarnings("ignore", ".*disagrees with the data")  # the bandwidths are wide
    print("| work | replicates | compiled | sent | fetched |\n|---|---|---|---|---|")
    for name, work in workloads().items():
        for replicates in (100, 400):
            with counting() as counts:
                work(replicates)
            row = name, replicates, counts["compiled"], counts["sent"], counts["fetched"]
            print("|", " | ".join(map(str, row)), "|")
    print("\n| work | rows | a lane's expected bytes | over XLA's |\n|---|---|---|---|")
    for n in (300, 20_000):
        for name, work in workloads(n).items():
            expected, analysed = lane_memory(work)
            print(f"| {name} | {n:,} | {expected:,} | {expected / analysed:.2f} |")
    for name, counts in (("whole", np.ones(100_000)), ("fractional", np.full(100_000, 1.5))):
        draw = resampler(counts, 0)
        each = best_time(lambda draw=draw: draw(range(50))) / 50
        print(f"\nA replicate of 100,000 rows with {name} weights: {1e3 * each:.1f} ms on one core")


if __name__ == "__main__":
    main()
