"""Method "augment": the missing samples are drawn along with the sources and the PSD (Baghi et al. 2019).

Imputed gaps hold the fitted signal, so completed data give a ln Z that is too high by about SNR²/2 times the missing
share. The evidence is therefore that of the observed samples, as under "exact".
"""

from typing import ClassVar

from hpcgaps._gaps import orders
from hpcgaps._gaps.treatments.exact import ESTIMATED_PSD_TOLERANCE, ExactReducer
from hpcgaps._gaps.treatments.treatment import GapTreatment, Observed


class DataAugmentation(GapTreatment):
    name: ClassVar[str] = "augment"
    keeps_imputing: ClassVar[bool] = True

    def prepare(self, observed: Observed) -> tuple[ExactReducer, None]:
        """The user's order is meant for the I-step, so it counts here only if it is more than would be tried."""
        order = self.order if (self.order or 0) > orders.HIGHEST_TRIED else None
        return ExactReducer.of(observed, ESTIMATED_PSD_TOLERANCE, order), None


TREATMENT = DataAugmentation
