"""The mergers' table of entries, which becomes mergers.csv, from their draws."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcgaps._blocks.mergers.chart import Frame
from hpcgaps._blocks.mergers.prior import PERIODS
from hpcgaps._catalogue.entries import Entry, entry_of, entry_table
from hpcgaps._catalogue.results import Dataset
from hpcgaps._fit.state import ResultsDraft
from hpcgaps._inference.summary import unwrap
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument import sky
from hpcgaps._instrument.merger_modes import PARAMETERS
from hpcgaps._types import Floats

MERGERS = "mergers"
COSMOLOGY = "Planck18"

_ANGLES = PARAMETERS[modes.INCLINATION :]
_MASSES = ("chirp_mass", "mass_1", "mass_2")
_UNITS = dict.fromkeys((*_ANGLES, "declination", "right_ascension"), "rad") | {"luminosity_distance": "Mpc"}
_UNITS |= dict.fromkeys((*_MASSES, *(f"source_{name}" for name in _MASSES)), "solMass")
_UNITS |= {"time": "s", "barycentric_time": "s"}
_SHOWN = [
    "time",
    "chirp_mass",
    "mass_ratio",
    "chi_eff",
    "luminosity_distance",
    "snr",
    "snr_without_gaps",
    "probability",
]


class Closing(NamedTuple):
    """What is computed once a merger's sampling is over."""

    columns: dict[str, float]
    series: dict[str, Floats]
    """The whitened data and the fit, by their paths in posterior.h5."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """All that a merger's entry is made from."""

    draws: Floats
    """(chain, draw, column): the parameters, and then ln L."""
    snr: float
    probability: float
    ess: float
    converged: bool
    done: bool
    axes: Floats
    """Those of the constellation's frame."""
    motion: Floats
    """The constellation's centre at the `time`, and its velocity, in light seconds."""
    time: float
    closing: Closing | None


def add_mergers(draft: ResultsDraft, summaries: list[Summary]) -> None:
    count = max((summary.draws[..., 0].size for summary in summaries), default=0)
    entries = [_entry(f"MBH{number}", summary, count, draft.equatorial) for number, summary in enumerate(summaries, 1)]
    unsettled = [entry.name for entry, summary in zip(entries, summaries, strict=True) if not summary.done]
    verdict = (
        f"Each that is probably real has an ESS of {draft.targets.samples_of_an_entry} or more."
        if entries
        else "None was found."
    )
    verdict = f"These have not converged: {', '.join(unsettled)}." if unsettled else verdict
    table, datasets = entry_table(
        MERGERS, entries, title="Mergers", converged=not unsettled, verdict=verdict, units=_UNITS
    )
    table |= {
        "file": f"{MERGERS}.csv",
        "cosmology": COSMOLOGY,
        "shown": _SHOWN,
        "sampled": list(PARAMETERS),
    }
    for row, summary in enumerate(summaries):
        for path, values in (summary.closing.series if summary.closing else {}).items():
            datasets[f"{MERGERS}/series/{row}/{path}"] = Dataset(values, {"units": "s" * (path == "time")})
    draft.add_table(MERGERS, table, datasets)


def _entry(name: str, summary: Summary, count: int, equatorial: bool) -> Entry:
    """Return an entry whose draws are padded to this `count`. Its row gives the angles of the heaviest sky mode."""
    table = summary.draws.reshape(-1, summary.draws.shape[-1])
    mergers, best = table[:, : len(PARAMETERS)], int(table[:, len(PARAMETERS)].argmax())
    draws, sky_modes = (
        _all_parameters(mergers, summary, equatorial),
        Frame(summary.axes).sky_modes(mergers, mergers[best]),
    )
    weights = np.bincount(sky_modes, minlength=8) / len(mergers)
    angles = {key: values for key, values in draws.items() if _UNITS.get(key) == "rad"}
    described = [
        {"weight": float(weights[mode]), "parameters": _statistics(angles, sky_modes == mode)}
        for mode in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    ]
    row = entry_of(name, draws).row
    for key, figures in described[0]["parameters"].items():
        row |= {
            key: figures["median"],
            f"{key}_error": figures["std"],
            f"{key}_q05": figures["q05"],
            f"{key}_q95": figures["q95"],
        }
    row |= {
        "probability": summary.probability,
        "snr": summary.snr,
        "ess": summary.ess,
        "converged": float(summary.converged),
    }
    row |= {"modes": len(described), "mode_weight": described[0]["weight"]} | (
        summary.closing.columns if summary.closing else {}
    )
    row |= {f"best_{key}": float(values[best]) for key, values in draws.items()}
    padded = {key: np.pad(values, (0, count - len(values)), constant_values=np.nan) for key, values in draws.items()}
    return Entry(name, row, padded, described if len(described) > 1 else ())


def _statistics(angles: dict[str, Floats], chosen: np.ndarray) -> Any:
    statistics = {}
    for name, values in angles.items():
        period = PERIODS.get("longitude" if name == "right_ascension" else name)
        values = unwrap(values[chosen], period)
        values = values - (np.median(values) // period * period if period else 0)
        low, median, high = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
        statistics[name] = {"median": median, "std": float(values.std()), "q05": low, "q95": high}
    return statistics


def _all_parameters(mergers: Floats, summary: Summary, equatorial: bool) -> dict[str, Floats]:
    """Return the sampled parameters and those that follow from them."""
    given, total = dict(zip(PARAMETERS, mergers.T, strict=True)), modes.total_mass(mergers)
    draws = {"time": given["time"], "chirp_mass": given["chirp_mass"], "mass_1": total / (1 + given["mass_ratio"])}
    draws |= {"mass_2": total - draws["mass_1"]} | {name: given[name] for name in PARAMETERS[modes.SHAPE]}
    draws |= {"chi_eff": modes.effective_spin(mergers)} | given
    centre = summary.motion[0] + np.outer(given["time"] - summary.time, summary.motion[1])
    draws["barycentric_time"] = given["time"] + np.vecdot(
        sky.unit_vector(given["latitude"], given["longitude"]), centre
    )
    draws["redshift"] = np.exp(np.interp(np.log(given["luminosity_distance"]), *_redshifts()))
    draws |= {f"source_{name}": draws[name] / (1 + draws["redshift"]) for name in _MASSES}
    if equatorial:
        draws["declination"], draws["right_ascension"] = sky.to_equatorial(given["latitude"], given["longitude"])
    return draws


@functools.cache
def _redshifts() -> tuple[Floats, Floats]:
    """Return ln of some luminosity distances in Mpc, and ln of their redshifts."""
    from astropy import cosmology  # slow to import

    redshifts = np.geomspace(1e-4, 200, 600)
    return np.log(getattr(cosmology, COSMOLOGY).luminosity_distance(redshifts).to_value("Mpc")), np.log(redshifts)
