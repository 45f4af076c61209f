"""What the mergers' block has learnt, as checkpoints store it."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from hpcgaps._blocks.mergers.results import Closing, Summary, add_mergers
from hpcgaps._fit.state import BlockState, FitState, ResultsDraft, Standing, arrays_under, load_trace, save_trace
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Targets, Verdict
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats

# ln of the prior's share that a glitch's fit keeps: about four a day, each known in its time, shape and amplitudes.
_GLITCH_OCCAM = -10.0
_FEWEST_NOISE_DRAWS = 8  # iterations after the burn-in, so that even data without a merger get a PSD


@dataclass(frozen=True, kw_only=True)
class Proposer:
    """A merger's ladders, and all that fixes the likelihood which they sample. Its matrices are built from these."""

    reference: Floats
    nodes: Floats
    kept: Floats
    typical: Floats
    """The reference, and then some of the walkers that it was built for."""
    guides: Floats
    """Cold walkers of the burn-in, to which one of the proposals is fitted."""
    limits: Floats
    landmarks: Floats
    noise: Floats
    """The values of the noise models when it was built."""
    slopes: Floats
    figures: Floats
    """ln L at the reference, and the reference's SNR."""
    walkers: Floats
    """(ensemble, temperature, walker, parameter), in the prior's cube."""
    betas: Floats
    tags: Floats


@dataclass(frozen=True, kw_only=True)
class MergerFit:
    present: Floats
    """The parameters whose signal is subtracted."""
    snr: float
    glitch_two_f: float
    proposer: Proposer | None = None
    """None until the first step."""
    draws: Trace
    """Each row holds the parameters, then ln L, and then the number of the walker that proposed them."""
    verdict: Verdict = field(default_factory=Verdict)
    log_evidence: float = math.nan

    @property
    def probability(self) -> float:
        """That of a merger here, against noise or a glitch. It is NaN during the burn-in."""
        return float(special.expit(self.log_evidence - np.logaddexp(0, self.glitch_two_f / 2 + _GLITCH_OCCAM)))

    def has_converged(self, targets: Targets) -> bool:
        verdict = self.verdict
        return verdict.ess >= targets.samples_of_an_entry and (verdict.rhat or math.inf) < targets.rhat

    def is_done(self, targets: Targets) -> bool:
        """Return whether it needs no more draws. One that is probably no merger need not converge."""
        enough = self.verdict.iterations >= targets.iterations_kept
        return enough and (self.has_converged(targets) or self.probability < 0.5)


@dataclass
class MergersState(BlockState):
    kind: ClassVar[str] = "mergers"

    fits: list[MergerFit]
    order: int
    """That of the autoregression which stands for the noise."""
    frames: Floats
    """The axes (merger, 3, 3) of the constellation at each merger."""
    velocities: Floats
    """The constellation's centre at each merger's first time, and its velocity: (merger, 2, axis) in light seconds."""
    times: Floats
    """Those first times."""
    closings: list[Closing] = field(default_factory=list)
    closed_at: int = -1

    def standing(self, fit: FitState, targets: Targets) -> Standing:
        done = sum(merger.is_done(targets) for merger in self.fits)
        finished = done == len(self.fits) and fit.iteration >= fit.plan.recording + _FEWEST_NOISE_DRAWS
        kept, ess = (
            max(fit.iteration - fit.plan.recording, 0),
            min((m.verdict.ess for m in self.fits), default=math.inf),
        )
        needed = max(targets.iterations_kept, kept * targets.samples_of_an_entry / max(ess, 1) if ess else 0)
        return Standing(
            finished=finished,
            converged=finished,
            iterations_left=0 if finished else max(fit.plan.recording + needed - fit.iteration, 1),
            words=f"{done} of {len(self.fits)} mergers converged",
            figures={"mergers": len(self.fits), "converged": done},
        )

    def needs_closing(self, fit: FitState) -> bool:
        return bool(self.fits) and self.closed_at != fit.iteration

    def add_results(self, draft: ResultsDraft) -> None:
        closings = self.closings if self.closed_at == draft.fit.iteration else [None] * len(self.fits)
        summaries = []
        for number, merger in enumerate(self.fits):
            summary = Summary(
                draws=merger.draws.settled()[0] if merger.draws.count else np.r_[merger.present, 0, 0][None, None],
                snr=merger.snr,
                probability=merger.probability,
                ess=merger.verdict.ess,
                converged=merger.has_converged(draft.targets),
                done=merger.is_done(draft.targets),
                axes=self.frames[number],
                motion=self.velocities[number],
                time=self.times[number],
                closing=closings[number],
            )
            summaries.append(summary)
        add_mergers(draft, summaries)

    def save(self) -> Snapshot:
        arrays = {"frames": self.frames, "velocities": self.velocities, "times": self.times}
        meta: dict[str, Any] = {"order": self.order, "closed_at": self.closed_at, "fits": [], "closings": []}
        for number, merger in enumerate(self.fits):
            figures = {"snr": merger.snr, "glitch_two_f": merger.glitch_two_f, "verdict": asdict(merger.verdict)}
            meta["fits"].append(figures | {"draws": save_trace(merger.draws, f"{number}/draws", arrays)})
            arrays |= {f"{number}/present": merger.present, f"{number}/log_evidence": np.array([merger.log_evidence])}
            arrays |= {
                f"{number}/proposer/{name}": values
                for name, values in (vars(merger.proposer) if merger.proposer else {}).items()
            }
        for number, closing in enumerate(self.closings):
            meta["closings"].append(closing.columns)
            arrays |= {f"{number}/series/{path}": values for path, values in closing.series.items()}
        return Snapshot(meta, arrays)

    @classmethod
    def load(cls, snapshot: Snapshot) -> Self:
        meta, arrays, fits = snapshot.meta, snapshot.arrays, []
        for number, stored in enumerate(meta["fits"]):
            proposer = arrays_under(f"{number}/proposer", arrays)
            merger = MergerFit(
                present=arrays[f"{number}/present"],
                snr=stored["snr"],
                glitch_two_f=stored["glitch_two_f"],
                proposer=Proposer(**proposer) if proposer else None,
                draws=load_trace(stored["draws"], f"{number}/draws", arrays),
                verdict=Verdict(**stored["verdict"]),
                log_evidence=float(arrays[f"{number}/log_evidence"][0]),
            )
            fits.append(merger)
        closings = [
            Closing(own, arrays_under(f"{number}/series", arrays)) for number, own in enumerate(meta["closings"])
        ]
        return cls(
            fits, meta["order"], arrays["frames"], arrays["velocities"], arrays["times"], closings, meta["closed_at"]
        )
