"""What gaps add to the example, over the same number of iterations on four ranks."""

from collections.abc import Iterator

from cases import COMPLETE
from command import NO_REPORT, compare
from table import Line, share


def measure(quick: bool) -> Iterator[Line]:
    iterations = 40 if quick else 150
    keys = (NO_REPORT, f"sampler.iterations={iterations}", "sampler.burn_in=5", "sampler.ensembles=2")
    gapped, complete = compare(1 if quick else 3, (keys, 4), ((*keys, COMPLETE), 4))
    yield Line(
        f"Gaps' share of {iterations} iterations on 4 ranks",
        "the same run on complete data",
        share(0.1),
        1 - complete.seconds / gapped.seconds,
        gapped.seconds,
        complete.seconds,
        f"ESS {gapped.model['ess']:.0f}; on complete data {complete.model['ess']:.0f}",
        gapped.model["converged"] and complete.model["converged"],
    )
