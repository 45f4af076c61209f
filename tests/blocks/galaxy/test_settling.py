"""Two greedy fits are reconciled, and an entry on which the two chains then disagree says so."""

import numpy as np
import pytest
from blocks.galaxy.tile import DURATION, OBSERVATION, MadeUpTile

from hpcgaps._blocks.galaxy.entries import Cluster, _probability, entries_of, find_clusters
from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.reconcile import reconcile
from hpcgaps._blocks.galaxy.sources import DRAW_NUMBER, in_order
from hpcgaps._blocks.galaxy.state import DRAWS_PER_ITERATION, Search
from hpcgaps._blocks.galaxy.table import in_order_and_named, search_table, warnings_of
from hpcgaps._blocks.galaxy.tiles import Cells
from hpcgaps._residual.strips import StripData

NONE = np.empty((0, 8))


def bins_of(made, sources):
    return sorted(np.round((sources[:, 0] - made.tile.low) * DURATION).tolist())


def reconciled(made, data, first, second, threshold=7):
    greedy = Greedy(made.grid, data, first, (made.tile.low, made.tile.high), threshold, np.random.default_rng(1))
    best, other = reconcile(greedy, in_order(second), made.grid, made.weight, made.tile)
    return bins_of(made, best.sources), bins_of(made, other)


def test_where_both_fits_are_wrong_further_ones_find_the_sources_and_elsewhere_nothing_changes():
    made = MadeUpTile(2e-3, 96)
    agreed, pair = made.source(66, 30), np.vstack([made.source(40, 40), made.source(41, 25, -0.6, 1.0)])
    first, second = np.vstack([made.source(42, 20, 1.0, 2.0), agreed]), np.vstack([pair[:1], agreed])
    data = made.data(np.vstack([pair, agreed]), first, np.random.default_rng(0))
    assert reconciled(made, data, first, second) == ([40, 41, 66], [40, 41, 66])


def test_a_fit_that_is_about_as_good_starts_the_second_chain():
    """Without noise, a source whose SNR is just over the threshold is hardly better fitted than left out."""
    made = MadeUpTile(2e-3, 96)
    noiseless = StripData(np.zeros(made.weight.shape, complex), made.weight)
    assert reconciled(made, noiseless, made.source(40, 9.3), NONE, threshold=9) == ([40], [])
    assert reconciled(made, noiseless, made.source(40, 12), NONE, threshold=9) == ([40], [40])


def results_of(sources_by_chain):
    """Return the table of a search whose two chains hold these sources, scattered in frequency, in every draw."""
    windows, random, draws = [[3e-3, 3.01e-3]], np.random.default_rng(0), []
    for sources in sources_by_chain:
        for _ in range(10):
            rows = np.array([np.r_[source, 50, draw] for draw in range(DRAWS_PER_ITERATION) for source in sources])
            rows[:, :4] += random.normal(0, [0.01 / DURATION, 1e-18, 1e-3, 1e-3], (len(rows), 4))
            rows[:, 4:8] += np.abs(rows[:, 4:8]).max() * random.normal(0, 0.02, (len(rows), 4))
            draws.append(in_order(rows))
    unused = dict.fromkeys(("spectrum", "floors", "observed_snr_ratios"), np.empty(0))
    keys = {"draws": draws, "chains": [0] * 10 + [1] * 10, "counts": [3] * 160, "recorded": 20}
    search = Search(lines=np.empty((0, 6)), windows=windows, listed=windows[0], first=0, **keys, **unused)
    clusters = [cluster for found in find_clusters(search, OBSERVATION, None) for cluster in found]
    entries = in_order_and_named(entries_of(clusters, search, 0.0, False, None))
    for entry in entries:
        entry.row["clump"] = 0
    summary, _ = search_table(search, entries, 160)
    return summary, [entry.row for entry in entries], list(warnings_of(summary, entries))


def test_chains_that_are_stuck_apart_fail_the_verdict_though_their_counts_agree():
    made = MadeUpTile(Cells([[3e-3, 3.01e-3]], DURATION).lows[2], 96)
    agreed = made.source(10, 50)[0]
    first = [agreed, made.source(30, 50)[0], made.source(50, 50)[0]]
    second = [agreed, made.source(30.1, 50)[0], made.source(51, 50, -1.0, 1.0)[0]]
    summary, rows, warnings = results_of([first, second])
    assert [row["settled"] for row in rows] == [1, 0, 0, 0] and not summary["converged"]
    assert [row["probability"] for row in rows] == pytest.approx([1, 1, 0.125, 0.125])
    assert rows[1]["modes"] > 1 and rows[1]["mode_weight"] <= 0.5
    assert "agree on only 1 of its 4" in warnings[0] and any("settled = 0" in text for text in warnings[1:])

    summary, rows, warnings = results_of([first, first])
    assert [row["settled"] for row in rows] == [1, 1, 1] and summary["converged"] and not warnings


def test_probabilities_stay_true_where_a_chain_can_dwell_on_a_source_by_chance():
    """Each place is held for a share p of the time, with a density of 1 / p, and a chain forgets in 20 draws."""
    random, chains = np.random.default_rng(2), np.arange(320) // 160
    truths = 0.003 ** random.random(6000)
    anew = (random.random((len(truths), 320)) < 1 / 20) | (np.arange(320) % 160 == 0)
    latest = np.maximum.accumulate(anew * np.arange(320), axis=1)
    held = np.take_along_axis(random.random(anew.shape) < truths[:, None], latest, axis=1)
    listed, probabilities = (held.mean(axis=1) > 0.3) & (held.mean(axis=1) < 0.8), []
    for matched in held[listed]:
        rows = np.zeros((matched.sum(), DRAW_NUMBER + 1))
        rows[:, DRAW_NUMBER] = np.flatnonzero(matched)
        cluster = Cluster(rows, rows[0], np.ones(len(rows), bool), matched.mean(), matched.mean(), False)
        probabilities.append(_probability(cluster, chains))
    bias_of_shares = np.mean(held[listed].mean(axis=1) - truths[listed])
    assert bias_of_shares > 0.04 and abs(np.mean(probabilities - truths[listed])) < bias_of_shares / 2
