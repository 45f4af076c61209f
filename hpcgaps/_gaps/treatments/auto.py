"""Method "auto": "exact" where that gives the same posterior sooner, and otherwise "augment".

All walkers share an imputation, so "augment" gains about one over the missing share in effective samples an iteration.
"exact" has no such limit, but holds the PSD at its mean, and cannot take neighbours or a user's own model.
With a fixed PSD, imputing serves nothing.
"""

from typing import ClassVar

from hpcgaps._gaps.treatments.augment import DataAugmentation
from hpcgaps._gaps.treatments.exact import Marginalisation
from hpcgaps._gaps.treatments.treatment import Circumstances, GapTreatment

_LEAST_MISSING = 0.02
_MOST_MISSING = 0.5  # beyond which a few imputations may not settle the PSD
_FEWEST_CYCLES = 1000  # which give the PSD to about 6%, and its mean to a fifth of that


class Automatic(DataAugmentation):
    def suited_to(self, run: Circumstances) -> GapTreatment:
        pays = run.fixed_psd or (run.fewest_cycles >= _FEWEST_CYCLES and run.missing_share >= _LEAST_MISSING)
        if pays and run.missing_share <= _MOST_MISSING and not run.needs_imputation:
            return _Marginalising(self.order, self.smoothing)
        return self


class _Marginalising(DataAugmentation):
    """It samples the likelihood from which "augment" takes its evidence."""

    name: ClassVar[str] = Marginalisation.name
    keeps_imputing: ClassVar[bool] = False


TREATMENT = Automatic
