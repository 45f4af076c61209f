"""A catalogue's worth of bands."""

import copy

import hpcgaps
from hpcgaps._catalogue.results import datasets_of
from hpcgaps._report.sources import MOST_SOURCES


def repeated(results, count):
    """The run's one band as many, each higher in frequency and louder than the last."""
    datasets, band = datasets_of(results), results.summary["bands"].pop("gb")
    own = {path: datasets.pop(path) for path in list(datasets) if "/gb/" in path}
    for index in range(count):
        model = results.summary["bands"].setdefault(f"b{index}", copy.deepcopy(band))["models"]["1"]
        model["snr"] = 10.0 + index
        model["sources"][0]["frequency"]["median"] *= 1 + index / 10
        datasets |= {path.replace("/gb/", f"/b{index}/"): dataset for path, dataset in own.items()}
    return results


def test_all_bands_are_listed_and_the_doubtful_ones_drawn_first(small, report):
    results = repeated(hpcgaps.load(small), 500)
    bands = results.summary["bands"]
    bands["b7"]["models"]["1"] |= {"converged": False, "rhat": 1.06}
    bands["b30"]["models"]["1"] |= {"converged": False, "rhat": 1.5}
    results.summary |= {"converged": False, "status": "capped", "warnings": ["band b3: widen the range."]}
    picture = (small / "report_figures/corner_001_gb_n1.png").read_bytes()
    page = report(
        {"run": results}, lambda render, plots: [render(plot) if plot.kind == "overview" else picture for plot in plots]
    )
    assert page.failures == 0 and "overview.png" in page.images
    assert "2 of 500 models fall short" in page.text["verdict"]
    assert {row[0] for row in page.rows["overview"][1:]} == set(bands)
    assert sum(row[0] == "frequency" for row in page.rows["estimates"]) == 500
    drawn = [name.split("_")[2] for name in page.images if name.startswith("corner")]
    assert drawn[:5] == ["b30", "b7", "b3", "b499", "b498"] and len(drawn) == MOST_SOURCES
    assert f"Only {MOST_SOURCES} of the 500 bands have figures" in page.text["posteriors"]
