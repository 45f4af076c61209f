"""The table of the paper's runs. `python -m validation.paper.inputs` writes a file for each into input/paper/."""

import itertools
from pathlib import Path
from typing import Any

import tomli_w

FOLDER = Path(__file__).parents[2] / "input" / "paper"
SEED = 1
FREQUENCIES = (0.1, 0.2, 0.5)  # mHz
SEPARATIONS = (100, 10, 1, 0.1)  # nHz
PATTERNS = ("five-day", "daily")
METHODS = ("window", "augment", "exact")
CASES = [("complete", "exact"), *itertools.product(PATTERNS, METHODS)]

FIRST = {"latitude": 0.47, "longitude": 4.19, "inclination": 0.179, "polarization": 3.97, "phase": 5.78}
SECOND = {"latitude": -1.0, "longitude": 5.5, "inclination": 0.1, "polarization": 0.21, "phase": 2.89}
PAIR_AMPLITUDE = 2.535e-20  # gives the first source the paper's SNR of 46


def single_name(frequency: float, gaps: str, method: str) -> str:
    return f"one_{frequency}mHz_{_case(gaps, method)}"


def pair_name(separation: float, gaps: str, method: str) -> str:
    return f"two_{separation}nHz_{_case(gaps, method)}"


def configurations() -> dict[str, dict[str, Any]]:
    """All runs share one seed, and so one noise series and one set of gaps per pattern."""
    found = {}
    for (gaps, method), frequency in itertools.product(CASES, FREQUENCIES):
        sources = [{"frequency": frequency / 1e3, "snr": 46} | FIRST]
        found[single_name(frequency, gaps, method)] = _configuration(sources, gaps, method, [1])
    for (gaps, method), separation in itertools.product(CASES, SEPARATIONS):
        sources = [
            {"frequency": round(2e-4 + offset * 1e-9, 13), "amplitude": PAIR_AMPLITUDE} | angles
            for offset, angles in ((0, FIRST), (separation, SECOND))
        ]
        found[pair_name(separation, gaps, method)] = _configuration(sources, gaps, method, [1, 2])
    return found


def _case(gaps: str, method: str) -> str:
    return gaps if gaps == "complete" else f"{gaps}_{method}"


def _configuration(sources: list[dict[str, float]], gaps: str, method: str, counts: list[int]) -> dict[str, Any]:
    band = [round(sources[0]["frequency"] - 1e-7, 13), round(sources[-1]["frequency"] + 1e-7, 13)]
    return {
        "seed": SEED,
        "simulation": {"gaps": "none" if gaps == "complete" else gaps, "source": sources},
        "band": [{"name": "gb", "frequency": band, "sources": counts, "amplitude_prior": "gaussian"}],
        "sampler": {"method": method, "ensembles": 2, "effective_samples": 1000 if counts == [1] else 500},
        "output": {"report": False},
    }


def write_all() -> list[Path]:
    FOLDER.mkdir(exist_ok=True)
    paths = []
    for name, keys in configurations().items():
        paths.append(FOLDER / f"{name}.toml")
        paths[-1].write_text(tomli_w.dumps(keys))
    return sorted(paths)


if __name__ == "__main__":
    write_all()
