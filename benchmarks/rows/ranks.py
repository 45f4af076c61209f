"""Two chain ranks against one, on the example with its default steps.

Start-up is left out: each time is that of a run less that of the same run stopped after its first iteration.
"""

from collections.abc import Iterator

from command import NO_REPORT, compare
from table import Line, speed_up


def measure(quick: bool) -> Iterator[Line]:
    count = 20 if quick else 150
    keys = (NO_REPORT, "sampler.ensembles=2")
    variants = [((*keys, f"sampler.iterations={1 + more}"), ranks) for more in (count, 0) for ranks in (4, 3)]
    two, one, two_started, one_started = compare(1 if quick else 3, *variants)
    ours, other = two.seconds - two_started.seconds, one.seconds - one_started.seconds
    same = two.same_draws(one)
    yield Line(
        f"{count} iterations of the example on two chain ranks",
        "one chain rank",
        speed_up(1.8),
        other / ours,
        ours,
        other,
        "identical draws" if same else "different draws",
        same,
    )
