"""The data with their gaps, and the noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import Results, arrays
from hpcgaps._report.markup import count, html, table
from hpcgaps._report.plots import Part, Plot
from hpcgaps._report.sources import Runs

_LISTED = 10


def origin(runs: Runs) -> Iterator[Part]:
    prefixes = {label: f"{label}: " * (len(runs) > 1) for label in runs}
    rows = ([label * (len(runs) > 1), *_description(results.summary["data"])] for label, results in runs.items())
    yield table(["Run", "Data", "Samples", "Response", "Channels"], rows, words=5)
    yield html.bullets([prefixes[label] + text for label, results in runs.items() for text in _notes(results.summary)])
    if len(runs) > 1:
        return
    (results,) = runs.values()
    data = results.summary["data"]
    views = {name: arrays(results, f"data/{name}") for name in data["channels"]}
    if any(len(own.get("gaps", ())) for own in views.values()):
        caption = "Each gap's time and length, and the share of samples missing in each hundredth of the series."
        yield Plot("gaps", (), caption, (views, data["t0"], data["size"] * data["dt"]))
    if transients := data["transients"]:
        caption = "The masked transients, each with its SNR and the length of its mask."
        yield Plot("transients", (), caption, (transients, data["t0"], data["size"] * data["dt"]))
        yield from _loudest(transients)


def _loudest(transients: list[dict[str, Any]]) -> Iterator[Part]:
    rows = (
        [", ".join(own["channels"]) or "added", f"{own['start']:.10g}", f"{own['length']:,.0f}", f"{own['snr']:,.0f}"]
        for own in sorted(transients, key=lambda own: -own["snr"])[:_LISTED]
    )
    yield table(["Transient in", "Start (s)", "Length (s)", "SNR"], rows)
    if len(transients) > _LISTED:
        yield html.note(f"Those are the loudest {_LISTED} of {len(transients):,}; summary.json has all.")


def noise(runs: Runs) -> Iterator[Part]:
    """A search has none to show in its greedy stage."""
    runs = {label: results for label, results in runs.items() if arrays(results, "noise")}
    for channel in dict.fromkeys(name for results in runs.values() for name in results.summary["data"]["channels"]):
        views = {label: arrays(results, f"noise/{channel}") for label, results in runs.items()}
        yield Plot("psd", (channel,), _psd_caption(channel, views), (views,))
        if len(runs) == 1:
            yield from _levels(next(iter(runs.values())), channel)
            yield from _checks(next(iter(runs.values())), channel)


def _description(data: dict[str, Any]) -> list[str]:
    channels = (
        f"{name}: "
        + (f"{count(own['gaps'], 'gap')}, {100 * own['missing']:.3g}% missing" if own["gaps"] else "no gaps")
        for name, own in data["channels"].items()
    )
    return [
        data["name"],
        f"{data['size']:,} every {data['dt']:g} s ({data['size'] * data['dt'] / 86400:.4g} days)",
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


def _psd_caption(channel: str, views: dict[str, dict[str, Any]]) -> str:
    sampled = any(not np.array_equal(own.get("psd_q05", 0), own.get("psd_q95", 0)) for own in views.values())
    text = "the PSD's posterior median and 90% credible band" if sampled else "the PSD, which was held fixed"
    text = f"Channel {channel}: {text}, over the binned periodogram of the residual with any gaps imputed"
    text += " (of the first run). Below: ratios to that run's PSD." if len(views) > 1 else ". Below: ratios to the PSD."
    if any("windowed_psd" in own for own in views.values()):
        text += " Thin line: the PSD of the windowed data, with the power that leaks in from other frequencies."
    return text


def _levels(results: Results, channel: str) -> Iterator[Part]:
    views, data = arrays(results, f"noise/{channel}"), results.summary["data"]
    if "segment_psd" in views:
        caption = f"Channel {channel}: the PSD of each of {len(views['segment_psd'])} segments, over its mean above."
        yield Plot("levels", (channel,), caption, (views, data["t0"], data["size"] * data["dt"]))


def _checks(results: Results, channel: str) -> Iterator[Part]:
    views = arrays(results, f"data/{channel}")
    caption = f"Channel {channel}: the residual's whitened Fourier coefficients up to 25 mHz. A good fit is N(0, 1)."
    yield Plot("residuals", (channel,), caption, (views,))
    if "gap/time" in views:
        caption = f"Channel {channel}: a gap of median length, one draw for it, and the 99% band that the data allow."
        yield Plot("imputed", (channel,), caption, (views,))
    elif results.summary["data"]["channels"][channel]["gaps"]:
        yield html.note(f"The gaps of channel {channel} are too long for one to be shown.")
