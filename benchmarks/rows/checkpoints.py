"""The share of a run that a checkpoint every minute takes.

One checkpoint is lost in the scatter of a minute's run. So a run that writes one at every iteration is set against
one that writes only the last, and the cost of each is spread over a minute.
"""

from collections.abc import Iterator

from command import NO_REPORT, compare
from table import Line, share

MINUTE = 60.0


def measure(quick: bool) -> Iterator[Line]:
    iterations = 12 if quick else 100
    keys = (NO_REPORT, f"sampler.iterations={iterations}", "sampler.ensembles=2")
    always, never = compare(1, *(((*keys, f"checkpoint.every_seconds={every}"), 4) for every in (0, 1e9)))
    each = (always.seconds - never.seconds) / (iterations - 1)
    same = always.same_draws(never)
    yield Line(
        f"A checkpoint on 4 ranks, the mean of {iterations - 1}",
        "the minute between two",
        share(0.02),
        each / MINUTE,
        each,
        MINUTE,
        "identical draws" if same else "different draws",
        same,
    )
