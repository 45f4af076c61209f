"""The table of estimates that ends a run."""

import math
from typing import Any

_MOST_BANDS = 10
_FACE_ON = (
    "  Note: the data allow a face-on orbit, which the amplitudes' Gaussian prior disfavours, so the inclination\n"
    "  and amplitude may be too high. For an isotropic prior, give the band inclination = [0, 3.1416]."
)


def closing_table(summary: dict[str, Any]) -> str:
    lines = []
    for name, band in list(summary["bands"].items())[:_MOST_BANDS]:
        for count, model in band["models"].items():
            title = f"{name}, {count} source{'s' * (count != '1')}: SNR {model['snr']:.1f}"
            if model["log_evidence"] is not None:
                title += f", ln Z = {model['log_evidence']:.2f} ± {_number(model['log_evidence_error'], '.2f')}"
                title += " (approximate)" * model["log_evidence_approximate"]
            lines += ["", title, f"  {'parameter':<19}{'median':>18}{'std':>11}{'ESS':>8}{'R-hat':>8}"]
            for number, source in enumerate(model["sources"], 1):
                for key, own in source.items():
                    label = key if count == "1" else f"{key} {number}"
                    digits = (
                        3 + max(0, math.ceil(math.log10(abs(own["median"]) / own["std"])))
                        if own["median"] and own["std"]
                        else 6
                    )
                    lines.append(
                        f"  {label:<19}{own['median']:>18.{digits}g}{own['std']:>11.2g}"
                        f"{_number(own['ess'], '.0f'):>8}{_number(own['rhat'], '.3f'):>8}"
                    )
            if model["face_on"]:
                lines.append(_FACE_ON)
        for pair, factor in band["log_bayes_factors"].items():
            lines.append(
                f"{name}: ln B({pair}) = {_number(factor['value'], '.2f')} ± {_number(factor['error'], '.2f')}"
            )
    if len(summary["bands"]) > _MOST_BANDS:
        lines += ["", f"… and {len(summary['bands']) - _MOST_BANDS} more bands: see catalogue.csv."]
    verdict = "Converged" if summary["converged"] else "NOT converged"
    return "\n".join(
        [
            *lines,
            "",
            f"{verdict} after {summary['iterations']} iterations and {summary['timing']['seconds']:.0f} s.",
        ]
    )


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
