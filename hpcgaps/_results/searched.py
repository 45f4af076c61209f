"""What a search adds to the results."""

from typing import Any

from hpcgaps._blocks.galaxy.entries import entries_of, find_clusters, search_results
from hpcgaps._blocks.galaxy.neighbours import doubts, neighbours_of, withdraw_upper_limit
from hpcgaps._catalogue.results import Dataset
from hpcgaps._parallel.team import Team
from hpcgaps._results.record import RunRecord


def gather_search(
    run: RunRecord, bands: dict[str, Any], team: Team | None
) -> tuple[dict[str, Any], dict[str, Dataset], list[str]]:
    """Keys of the summary, arrays and warnings. Each of the summary's `bands` gains its neighbours."""
    search, observation, wanted = run.state.search, run.state.observation, run.provenance.targets.draws
    assert search and observation
    descriptions, entries, warnings = [band.description for band in run.state.bands], [], []
    neighbours: dict[str, list[dict[str, Any]]] = {description.name: [] for description in descriptions}
    for clusters in find_clusters(search, observation, team):
        entries += entries_of(clusters, search, observation.lead, run.provenance.equatorial, team)
        for own in descriptions:
            neighbours[own.name] += neighbours_of(own, bands[own.name], clusters, observation, search.kept)
    for description in descriptions:
        band = bands[description.name]
        band["neighbours"] = sorted(neighbours[description.name], key=lambda own: own["frequency"])
        texts = [*withdraw_upper_limit(band)] or doubts(description, band, observation.duration)
        warnings += [f"band {description.name}: {text}" for text in texts]
    if not search.listed:
        return {}, {}, warnings
    if search.is_over(wanted) and not search.is_converged(wanted):
        warnings.append(
            "the search's number of sources still drifts; raise search.draws and run the same command again."
        )
    summary, arrays = search_results(search, entries, wanted)
    return {"search": summary}, arrays, warnings
