"""The report's sections on the data, with their gaps and transients, and on the noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import Results, arrays
from hpcgaps._instrument.constants import DAY
from hpcgaps._report.markup import count, html, table
from hpcgaps._report.plots import Part, Plot
from hpcgaps._report.sources import Runs, run_label

_MOST_TRANSIENTS = 10  # in the table, to keep it short; the figure shows all


def data_and_gaps(runs: Runs) -> Iterator[Part]:
    """Yield a description of each run's data, and for a single run the timelines of its gaps and transients."""
    rows = ([run_label(runs, label), *_description(results.summary["data"])] for label, results in runs.items())
    yield table(["Run", "Data", "Samples", "Response", "Channels"], rows, text_columns=5)
    yield html.bullets([run_label(runs, label, ": ") + text for label in runs for text in _notes(runs[label].summary)])
    if len(runs) > 1:
        return
    (results,) = runs.values()
    data = results.summary["data"]
    gaps = {name: arrays(results, f"data/{name}").get("gaps", ()) for name in data["channels"]}
    if any(map(len, gaps.values())):
        caption = "Each gap's time and length, and the share of samples missing in each hundredth of the series."
        yield Plot("gaps", (), caption, (gaps, *_start_and_duration(data)))
    if transients := data["transients"]:
        caption = "The masked transients, each with its SNR and the length of its mask."
        yield Plot("transients", (), caption, (transients, *_start_and_duration(data)))
        yield from _loudest_transients(transients)


def _start_and_duration(data: dict[str, Any]) -> tuple[float, float]:
    return data["t0"], data["size"] * data["dt"]


def _description(data: dict[str, Any]) -> list[str]:
    channels = (
        f"{name}: {count(channel['gaps'], 'gap')}, {100 * channel['missing']:.3g}% missing"
        if channel["gaps"]
        else f"{name}: no gaps"
        for name, channel in data["channels"].items()
    )
    return [
        data["name"],
        f"{data['size']:,} every {data['dt']:g} s ({data['size'] * data['dt'] / DAY:.4g} days)",
        f"TDI {data['tdi']:g}, {data['orbits']} orbits",
        "; ".join(channels),
    ]


def _notes(summary: dict[str, Any]) -> Iterator[str]:
    yield from summary["data"]["notes"]
    for channel, ranges in summary["data"]["notches"].items():
        if ranges:
            yield f"Channel {channel} has had {count(len(ranges), 'loud line')} taken out; summary.json lists them."
    for channel, window in summary.get("window", {}).items():
        rise, kept = window["smoothing"], min(window["snr_ratio"].values())
        yield f"Channel {channel} is tapered over {rise:,.0f} s, which keeps {kept:.0%} of the SNR or more."


def _loudest_transients(transients: list[dict[str, Any]]) -> Iterator[Part]:
    loudest = sorted(transients, key=lambda transient: -transient["snr"])[:_MOST_TRANSIENTS]
    rows = (
        [", ".join(row["channels"]) or "added", f"{row['start']:.10g}", f"{row['length']:,.0f}", f"{row['snr']:,.0f}"]
        for row in loudest
    )
    yield table(["Transient in", "Start (s)", "Length (s)", "SNR"], rows)
    if len(transients) > len(loudest):
        yield html.note(f"Those are the loudest {len(loudest)} of {len(transients):,}; summary.json has all.")


def noise(runs: Runs) -> Iterator[Part]:
    """Yield each channel's PSD, and for a single run the checks of it. A run that has barely started has no PSD."""
    runs = {label: results for label, results in runs.items() if arrays(results, "noise")}
    for channel in dict.fromkeys(name for results in runs.values() for name in results.summary["data"]["channels"]):
        spectra = {label: arrays(results, f"noise/{channel}") for label, results in runs.items()}
        yield Plot("psd", (channel,), _psd_caption(channel, list(spectra.values())), (spectra,))
        if len(runs) == 1:
            yield from _noise_details(next(iter(runs.values())), channel)


def _psd_caption(channel: str, spectra: list[dict[str, Any]]) -> str:
    sampled = any(not np.array_equal(run.get("psd_q05", 0), run.get("psd_q95", 0)) for run in spectra)
    psd = "the PSD's posterior median and 90% credible band" if sampled else "the PSD, which was held fixed"
    text = f"Channel {channel}: {psd}, over the binned periodogram of the residual with any gaps imputed"
    text += " (of the first run). Below: ratios to that run's PSD." if spectra[1:] else ". Below: ratios to the PSD."
    if any("windowed_psd" in run for run in spectra):
        text += " Thin line: the PSD of the windowed data, with the power that leaks in from other frequencies."
    return text


def _noise_details(results: Results, channel: str) -> Iterator[Part]:
    """Yield a channel's PSD against time if it changes, its whitened residual, and one imputed gap."""
    data = results.summary["data"]
    spectra, checks = arrays(results, f"noise/{channel}"), arrays(results, f"data/{channel}")
    if "segment_psd" in spectra:
        caption = f"Channel {channel}: the PSD of each of {len(spectra['segment_psd'])} segments, over its mean above."
        yield Plot("levels", (channel,), caption, (spectra, *_start_and_duration(data)))
    caption = f"Channel {channel}: the residual's whitened Fourier coefficients up to 25 mHz. A good fit is N(0, 1)."
    yield Plot("residuals", (channel,), caption, (checks["residual_edges"], checks["residual_counts"]))
    if gap := arrays(results, f"data/{channel}/gap"):
        caption = f"Channel {channel}: a gap of median length, one draw for it, and the 99% band that the data allow."
        yield Plot("imputed", (channel,), caption, (gap,))
    elif data["channels"][channel]["gaps"]:
        yield html.note(f"The gaps of channel {channel} are too long for one to be shown.")
