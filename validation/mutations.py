"""Break the code on purpose, in a copy, and see that a test fails for each fault.

    python -m validation.mutations [WORD ...]

Words pick the faults whose names hold them. The exit code is 1 if a fault goes unnoticed.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
TEST_MOVES = "inference/test_moves.py"
PARTICLES, PHYSICAL, TEST_PHYSICAL = (
    "_blocks/binaries/particles.py",
    "_blocks/binaries/importance.py",
    "blocks/binaries/test_physical.py",
)
CALIBRATION, VERDICT, DEFAULTS = "runs/test_calibration.py", "runs/test_verdict.py", "runs/test_defaults.py"

LEVELS, CHANGING = "noise/test_levels.py", "residual/test_changing_noise.py"
CHANGING_RUNS = "runs/test_changing_noise_runs.py"
NAMED = "runs/test_named_sources.py"
VIEWS, REGIONS, TOY = "residual/test_views.py", "blocks/user/test_regions.py", "fit/test_toy_block.py"
BLIND, CHAIN = "_blocks/galaxy/", "blocks/galaxy/test_chain.py"
MERGERS, MERGER_MOVES = "_blocks/mergers/", "blocks/mergers/test_merger_moves.py"
MERGER_SEARCH = "blocks/mergers/test_merger_search.py"
SETTLING = "blocks/galaxy/test_settling.py"


class Fault(NamedTuple):
    name: str
    file: str
    right: str
    wrong: str
    tests: str
    selection: str = ""


def hastings(name: str, before: str, term: str = "density[:, :count] - density[:, count:]") -> list[Fault]:
    """Return faults in a move's Hastings term, which follows the text `before`."""
    return [
        Fault(
            f"{verb} the Hastings term of {name}",
            "_inference/moves.py",
            before + term,
            f"{before}{factor} * ({term})",
            TEST_MOVES,
            name,
        )
        for verb, factor in (("drop", 0), ("halve", 0.5))
    ]


FAULTS = [
    Fault("drop the n!", "_inference/prior.py", "math.lgamma(self.sources + 1)", "0.0", TEST_MOVES, "mixture"),
    Fault(
        "move the cold rung at the next one's temperature",
        "_inference/ensemble.py",
        "self.betas[:rungs]",
        "self.betas[1:2] if rungs else self.betas",
        TEST_MOVES,
        "correlated",
    ),
    Fault(
        "let a focus reach too far",
        "_blocks/binaries/band.py",
        "< _REACH",
        "< 4 * _REACH",
        "blocks/binaries/test_focus.py",
    ),
    Fault(
        "start no pair anew",
        "_blocks/binaries/peaks.py",
        "[*self._close_pairs(points[0]), ",
        "[",
        "blocks/binaries/test_start.py",
    ),
    *hastings("independence_move", "log_density))\n    return proposals, "),
    *hastings("cluster_move", "log_density))\n    return proposals, "),
    *hastings("kde_move", "reduce(logs)\n    return proposals, "),
    *hastings("stretch_move", "", "dimensions * logs"),
    Fault(
        "swap too readily",
        "_inference/ensemble.py",
        "> thresholds[cold]",
        "> 2 * thresholds[cold]",
        TEST_MOVES,
        "swaps",
    ),
    Fault("drop the Hastings term in the ladder", "_inference/ensemble.py", " + log_ratio >", " >", TEST_MOVES),
    Fault(
        "draw the hottest rung lopsided",
        "_inference/ladder.py",
        "fresh[None]",
        "fresh[None] ** 2",
        TEST_MOVES,
        "hottest",
    ),
    Fault(
        "make the differential step lopsided",
        "_inference/moves.py",
        "steps * moves,",
        "np.abs(steps) * moves,",
        TEST_MOVES,
        "differential",
    ),
    Fault(
        "make the symmetry move's fresh draw lopsided",
        "_inference/moves.py",
        "prior.width))\n    if",
        "prior.width)) ** 2\n    if",
        TEST_MOVES,
        "symmetry",
    ),
    Fault(
        "impute with the conditional mean",
        "_gaps/imputation.py",
        "draw(vectors, streams)",
        "draw(vectors, None)",
        CALIBRATION,
    ),
    Fault(
        "freeze the PSD at the instrument's",
        "_problem/noise.py",
        "SplineNoise(instrument, knots)",
        "FixedNoise(instrument)",
        CALIBRATION,
    ),
    Fault("halve the density of a face-on cap", PARTICLES, "2 * share_r / cap_r", "share_r / cap_r", TEST_PHYSICAL),
    Fault(
        "make the prior flat in A",
        PARTICLES,
        "*= log_range * density",
        "*= log_range * density / table[_AMPLITUDE + w]",
        TEST_PHYSICAL,
    ),
    Fault(
        "ignore the sources drawn before", PHYSICAL, "for k in range(4 * place):", "for k in range(0):", TEST_PHYSICAL
    ),
    Fault(
        "swap the circular polarizations in the draws",
        "_blocks/binaries/amplitude_priors.py",
        "drawn @ importance",
        "drawn[..., [2, 3, 0, 1]] @ importance",
        "runs/test_physical_posterior.py",
        "week",
    ),
    Fault(
        "take the evidence from imputed data",
        "_job/job.py",
        "sweep.close()",
        "pass",
        "runs/test_posterior.py",
        "honest and augment",
    ),
    Fault(
        "leave the PSD out of the evidence's error",
        "_blocks/bands/block.py",
        "psd=math.sqrt(variance)",
        "psd=0.0",
        "runs/test_evidence.py",
        "frozen_psd",
    ),
    Fault(
        "hold distant bands at one draw",
        "_blocks/binaries/block.py",
        "state.reference_signals = self.mean_signals(state, context)",
        "state.reference_signals = state.signals",
        "runs/test_evidence.py",
        "distant",
    ),
    Fault("ignore what walkers remember", "_inference/verdict.py", "memory < MOST_MEMORY and ", "", VERDICT, "stretch"),
    Fault("ignore the descents", "_inference/verdict.py", "descents >= FEWEST_DESCENTS", "True", VERDICT, "cut"),
    Fault("label by frequency", "_inference/summary.py", "table.shape[1] > 1", "False", DEFAULTS, "told_apart"),
    Fault("find no modes", "_inference/modes.py", "depths[best] > 1", "False", VERDICT, "reported"),
    Fault(
        "go on with the draws of another model",
        "_job/provenance.py",
        "    return words\n",
        "    return str()\n",
        "test_stored_formats.py",
    ),
    Fault(
        "drop the levels' Hastings term",
        "_noise/changing.py",
        "return minus_log_proposal - ",
        "return -",
        LEVELS,
        "quadrature",
    ),
    Fault(
        "give the levels' prior more freedom", "_noise/changing.py", "+ 2 + len(levels)", "+ 4 + len(levels)", LEVELS
    ),
    Fault("make changes cheap", "_noise/change_points.py", "len(finest)) / 2", "len(finest)) / 4", LEVELS),
    Fault("impute with one segment's filter", "_gaps/imputation.py", "taps[segment]", "taps[0]", CHANGING),
    Fault(
        "leave the levels out of G", "_gaps/whittle.py", "segments, levels, len", "segments, 0 * levels, len", CHANGING
    ),
    Fault(
        "leave the jumps in", "_residual/changes.py", "_UNEXPLAINED = 3", "_UNEXPLAINED = 3e9", CHANGING, "dense_one"
    ),
    Fault(
        "leave the lines in", "_residual/noise_fit.py", "if residual.options.notches", "if False", CHANGING_RUNS, "line"
    ),
    Fault("fit T on unequal arms", "_blocks/binaries/band.py", "if self.left_out", "if False", CHANGING_RUNS, "t_adds"),
    Fault("view: count each bin once", "_residual/views.py", "1.0, 2.0)", "1.0, 1.0)", VIEWS, "dense"),
    Fault(
        "view: ignore the noise's levels",
        "_residual/views.py",
        "levels[number, numbers],",
        "0 * levels[number, numbers],",
        VIEWS,
    ),
    Fault("view: leave the gaps unfilled", "_residual/views.py", "filler.fill(channel)", "pass", REGIONS, "quadrature"),
    Fault("view: take gaps for data", "_residual/views.py", "signal) or 1.0", "signal) ** 0", REGIONS, "quadrature"),
    Fault(
        "sweep: keep old signals", "_fit/sweep.py", "block.signal(moved[block.name],", "block.signal(block_state,", TOY
    ),
    Fault("check nothing", "_noise/checks.py", "= 3e-4", "= 0.0", CHANGING_RUNS, "each_check"),
    Fault("search: drop the count from births", f"{BLIND}moves.py", " - math.log(count + 1)", "", CHAIN, "known"),
    Fault(
        "search: drop the count from splits",
        f"{BLIND}moves.py",
        "wholes / ((wholes + 1) * near)",
        "1 / near",
        CHAIN,
        "splits",
    ),
    Fault("search: drop the splits' Jacobian", f"{BLIND}moves.py", " + 4 * math.log(1 - place)", "", CHAIN, "splits"),
    Fault(
        "search: let a sub-band miss what the last one changed",
        f"{BLIND}subbands.py",
        "self._data.residual - self._data.weight * change",
        "self._data.residual + self._data.weight * change",
        "blocks/galaxy/test_subbands.py",
    ),
    Fault(
        "search: let a distinct source turn faint one way",
        f"{BLIND}moves.py",
        "trial_right, trial_left) >= DISTINCT_SNR",
        "trial_right, trial_left) >= 0",
        CHAIN,
        "steps",
    ),
    Fault(
        "search: give a named binary the Galaxy's prior",
        f"{BLIND}moves.py",
        "tile.priors[int(source[OWNER])]",
        "tile.priors[0]",
        CHAIN,
        "named_binary",
    ),
    Fault(
        "search: take the plain share for a probability",
        f"{BLIND}entries.py",
        "averaged / (1 + min(variance / (share * (1 - share)), 1))",
        "averaged",
        SETTLING,
        "dwell",
    ),
    Fault(
        "search: start both chains alike",
        f"{BLIND}reconcile.py",
        "return best, rivals[0]",
        "return best, best",
        SETTLING,
        "about_as_good",
    ),
    Fault(
        "search: report the noise model beside the range",
        "_residual/reported_psd.py",
        "if searched is not None and (beside",
        "if False and (beside",
        "blocks/galaxy/test_noise.py",
    ),
    Fault(
        "search: keep the surroundings' seasons",
        "_residual/changes.py",
        "if excess > _UNEXPLAINED *",
        "if excess > -100 *",
        "blocks/galaxy/test_noise.py",
        "within",
    ),
    Fault(
        "search: ignore the band up to its top",
        "_residual/notches.py",
        "near[int(top) :] = False",
        "pass",
        "blocks/galaxy/test_noise.py",
        "tilt",
    ),
    Fault("search: never merge", f"{BLIND}moves.py", "else -gain", "else -math.inf", CHAIN, "piled"),
    Fault("search: never die", f"{BLIND}moves.py", "source) - weight,", "source) - math.inf,", CHAIN, "empty"),
    Fault(
        "search: drop the jumps' way there",
        f"{BLIND}moves.py",
        "log_ratio -= log_density_of_draw(tile, apparent(tile, source), point)",
        "log_ratio -= log_density_of_draw(tile, apparent(tile, point), source)",
        CHAIN,
        "steps",
    ),
    Fault(
        "search: drop a new fdot's Hastings term",
        f"{BLIND}moves.py",
        "gain += np.log(",
        "gain += 0 * (",
        CHAIN,
        "steps",
    ),
    Fault(
        "search: drop a new direction's Hastings term",
        f"{BLIND}moves.py",
        "math.log(density_of_direction(source) / density_of_direction(point))",
        "0.0",
        CHAIN,
        "steps",
    ),
    Fault(
        "search: forget what delayed acceptance has deferred",
        f"{BLIND}moves.py",
        "log_ratio += log_likelihood(trial_fit",
        "log_ratio = log_likelihood(trial_fit",
        CHAIN,
        "steps",
    ),
    Fault(
        "search: carry amplitudes to their best phase",
        f"{BLIND}moves.py",
        " * projection(fit, right, left).conjugate()",
        "",
        CHAIN,
        "drifts",
    ),
    Fault(
        "search: untie the drift from the amplitude",
        f"{BLIND}population.py",
        "min(max(math.log(amplitude / _UNIT_AMPLITUDE) - 2 / 3 * math.log(frequency), _QUIETEST), _LOUDEST)",
        "-4.5",
        "blocks/galaxy/test_priors.py",
        "faint_or_loud",
    ),
    Fault(
        "search: jump back by the wrong peaks",
        f"{BLIND}moves.py",
        "log_density_of_draw(tile, apparent(tile, point), source)",
        "log_density_of_draw(tile, apparent(tile, source), source)",
        CHAIN,
        "other_peaks",
    ),
    Fault(
        "search: drop the joint move's way back",
        f"{BLIND}joint_moves.py",
        "memory, hastings)",
        "memory, 0.0)",
        CHAIN,
        "joint",
    ),
    Fault(
        "search: ignore the sky's prior",
        f"{BLIND}prior.py",
        "density_of_point(prior[SKY:], ",
        "density_of_point(ISOTROPIC, ",
        CHAIN,
        "steps",
    ),
    Fault(
        "search: miscount the sky's parts",
        f"{BLIND}population.py",
        "_PRIOR_WEIGHTS + np.array(",
        "_PRIOR_WEIGHTS + 3 * np.array(",
        "blocks/galaxy/test_priors.py",
        "learnt",
    ),
    Fault(
        "search: seek no modes",
        f"{BLIND}greedy.py",
        "if len(modes) > 1:",
        "if False:",
        "blocks/galaxy/test_hard_cases.py",
        "46_days",
    ),
    Fault(
        "search: change modes without a Jacobian",
        f"{BLIND}joint_moves.py",
        "np.log(here.diagonal() / there.diagonal()).sum()",
        "0.0",
        CHAIN,
        "change_of_mode",
    ),
    Fault(
        "search: bend the amplitudes' prior", f"{BLIND}prior.py", "root_left) ** 3", "root_left) ** 2", CHAIN, "known"
    ),
    Fault(
        "search: ignore the floor in the slopes",
        f"{BLIND}prior.py",
        "np.log(_NORMS)",
        "np.log(SLOPES)",
        CHAIN,
        "learnt",
    ),
    Fault(
        "search: weigh tiles double",
        "_residual/strips.py",
        "weights /= cells *",
        "weights /= 0.5 * cells *",
        "blocks/galaxy/test_runs.py",
        "integrated",
    ),
    Fault(
        "search: see no crowd",
        "_blocks/galaxy/crowds.py",
        "return bool(suspects)",
        "return False",
        "blocks/galaxy/test_crowds.py",
        "honest",
    ),
    Fault(
        "named: take every jump to last",
        "_residual/changes.py",
        "sharpest / jump > 1 / 2",
        "True",
        CHANGING_RUNS,
        "10_s",
    ),
    Fault(
        "mergers: drop the chart's Jacobian",
        f"{MERGERS}moves.py",
        "hastings + gains",
        "hastings + 0 * gains",
        MERGER_MOVES,
        "known",
    ),
    Fault(
        "mergers: drop the redraw's Hastings term",
        f"{MERGERS}moves.py",
        "_log_student(old) - _log_student(new)",
        "np.zeros(len(old))",
        MERGER_MOVES,
        "redraw",
    ),
    Fault(
        "mergers: fit from the coarse bank's template",
        f"{MERGERS}first_fit.py",
        "_loudest(data, closer, start)",
        "start",
        MERGER_SEARCH,
        "light",
    ),
    Fault(
        "mergers: leave a peak masked", f"{MERGERS}discovery.py", " search.unmask_peaks,", "", MERGER_SEARCH, "unmasked"
    ),
    Fault(
        "mergers: search right up to a mask",
        f"{MERGERS}discovery.py",
        "return start - _BEFORE_A_MASK, end + max(_AFTER_A_MASK, transient.length / 2)",
        "return start, end",
        MERGER_SEARCH,
        "tails",
    ),
    Fault(
        "mergers: take any harmonic for the 22 mode",
        f"{MERGERS}first_fit.py",
        "in _RETRIES:",
        "in ():",
        MERGER_SEARCH,
        "harmonic",
    ),
    Fault(
        "mergers: give nodes to what follows a hidden peak",
        f"{MERGERS}nodes.py",
        "if seen[first : last + 1].any():",
        "if True:",
        MERGER_SEARCH,
        "shortly",
    ),
    Fault(
        "mergers: begin a harmonic anywhere",
        f"{MERGERS}nodes.py",
        "many_cycles & ~needed",
        "~needed",
        MERGER_SEARCH,
        "below",
    ),
    Fault("mergers: miscount the chart's sheets", f"{MERGERS}chart.py", "/ (4 * 2))", "/ 4)", MERGER_MOVES, "evidence"),
    Fault(
        "mergers: take every proposal",
        f"{MERGERS}tasks.py",
        "log_weights[chain[-1]] > threshold",
        "0 > -np.inf",
        MERGER_MOVES,
        "exact_step",
    ),
    Fault(
        "mergers: count a gap as observed",
        f"{MERGERS}matched_filter.py",
        " * ~stretch.missing[:, None]",
        "",
        "blocks/mergers/test_merger_likelihood.py",
        "matched",
    ),
    Fault("named: search the filled outages", "_blocks/binaries/survey.py", "observed.all()", "True", NAMED, "months"),
    Fault("named: forget fdot's whole range", "_blocks/bands/estimates.py", "+ log_share *", "+ 0 *", NAMED, "22_mhz"),
    Fault(
        "named: count a band's imputed SNR", "_blocks/bands/estimates.py", "task.snr_ratio *", "1 *", NAMED, "observed"
    ),
    Fault(
        "named: count a tile's imputed SNR",
        f"{BLIND}scheduler.py",
        "observed / completed",
        "completed",
        NAMED,
        "short_gaps",
    ),
    Fault(
        "named: keep a taper's flanks",
        "_data/preprocessed.py",
        "length + length // 4",
        "0",
        "data_files/test_changed_data.py",
    ),
]


def failing_test(fault: Fault) -> str | None:
    with tempfile.TemporaryDirectory() as folder:
        for name in ("hpcgaps", "tests", "validation", "input"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        path = Path(folder, "hpcgaps", fault.file)
        path.write_text(path.read_text().replace(fault.right, fault.wrong))
        command = [sys.executable, "-m", "pytest", "-qx", f"tests/{fault.tests}", "-k", fault.selection]
        printed = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    found = re.search(r"^FAILED \S+::(\w+)", printed, re.MULTILINE)
    return found[1] if found else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    words = parser.parse_args().words
    unnoticed = 0
    for fault in FAULTS:
        if not words or any(word in fault.name for word in words):
            test = failing_test(fault)
            unnoticed += test is None
            print(f"{fault.name}: {test or 'UNNOTICED'}", flush=True)
    return int(unnoticed > 0)


if __name__ == "__main__":
    sys.exit(main())
