"""What it costs to look for transients and for changes, in the example's ideal noise, on four ranks."""

from collections.abc import Iterator

from command import NO_REPORT, compare
from table import Line, share


def measure(quick: bool) -> Iterator[Line]:
    keys = (NO_REPORT, "sampler.iterations=30", "sampler.ensembles=2")
    sides = ("transients.mask=true",), ("transients.mask=false", "noise.stationary=true")
    looking, trusting = compare(1 if quick else 5, *(((*keys, *own), 4) for own in sides))
    yield Line(
        "Looking for transients and changes, in 30 iterations",
        "the same run without",
        share(0.2),
        looking.seconds / trusting.seconds - 1,
        looking.seconds,
        trusting.seconds,
        f"ESS {looking.model['ess']:.0f} and {trusting.model['ess']:.0f}",
        looking.model["sources"] == trusting.model["sources"],
    )
