"""What gaps add to the cost of an effective sample of the example, over 150 iterations on four ranks."""

from collections.abc import Iterator

from cases import COMPLETE
from command import NO_REPORT, compare
from table import Line, share


def measure(quick: bool) -> Iterator[Line]:
    iterations = 40 if quick else 150
    keys = (NO_REPORT, f"sampler.iterations={iterations}", "sampler.burn_in=5", "sampler.ensembles=2")
    gapped, complete = compare(1 if quick else 3, (keys, 4), ((*keys, COMPLETE), 4))
    ours, other = (each.seconds / each.median_ess for each in (gapped, complete))
    yield Line(
        "Gaps' share of an effective sample",
        "the same run on complete data",
        share(0.1),
        1 - other / ours,
        ours,
        other,
        f"median ESS {gapped.median_ess:.0f} and {complete.median_ess:.0f}",
        gapped.model["converged"] and complete.model["converged"],
    )
