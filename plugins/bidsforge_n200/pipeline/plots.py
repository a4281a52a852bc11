"""The figures: each recording's N200 beside the template, and the regressions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import bidsforge as bf
from bidsforge_n200.pipeline.matching import Match
from bidsforge_n200.pipeline.regression import Regression
from bidsforge_n200.pipeline.scalp import GRID_SIZE, REACH, Floats
from bidsforge_n200.pipeline.template import Template

PANELS_ACROSS = 4


def draw_matches(
    title: str,
    shown: Sequence[tuple[bf.Json, Floats, Match]],
    times: Floats,
    template: Template,
    window: Sequence[float],
    canvas: Any,
) -> None:
    canvas.suptitle(f"{title} (template: {template.origin})")
    panels = canvas.subplots(len(shown), 4, width_ratios=(2, 2, 1, 1), squeeze=False)
    inside = (template.times >= window[0]) & (template.times <= window[1])
    for (row, erp, match), (channels, wave, found, expected) in zip(shown, panels, strict=True):
        channels.plot(1000 * times, erp.T, color="black", linewidth=0.4, alpha=0.4)
        channels.set_title(f"{row['condition']}: ERP of {bf.plural(row['trials'], 'trial')}")
        wave.plot(1000 * times, match.wave, label=f"component {match.component}")
        depth = abs(np.interp(match.latency, times, match.wave))
        scaled = template.wave[inside] * depth / np.abs(template.wave[inside]).max()
        wave.plot(1000 * template.times[inside], scaled, "--", color="grey", label="template")
        if row["latency"]:
            wave.axvline(row["latency"], color="C3", linewidth=0.8)
        verdict = f"N200 at {row['latency']:g} ms" if row["latency"] else "No N200"
        wave.set_title(f"{verdict}, r = {match.wave_r:.2f}")
        wave.legend(frameon=False, loc="lower left")
        for axes in (channels, wave):
            axes.axvspan(1000 * window[0], 1000 * window[1], color="C1", alpha=0.1, linewidth=0)
            axes.set(xlabel="Time from stimulus (ms)", ylabel="µV", xmargin=0)
        _draw_map(found, match.map, f"Weights, r = {match.map_r:.2f}")
        _draw_map(expected, template.map, "Template (red is +)")


def _draw_map(axes: Any, values: Floats, title: str) -> None:
    limit = np.nanmax(np.abs(values))
    square = values.reshape(GRID_SIZE, GRID_SIZE)
    extent = (-REACH, REACH, -REACH, REACH)
    axes.imshow(square, "RdBu_r", vmin=-limit, vmax=limit, origin="lower", extent=extent)
    angles = np.linspace(0, 2 * np.pi, 90)
    axes.plot(REACH * np.cos(angles), REACH * np.sin(angles), color="black", linewidth=0.8)
    axes.plot([-12, 0, 12], [REACH, REACH + 14, REACH], color="black", linewidth=0.8)
    axes.set(title=title, xlim=(-REACH - 4, REACH + 4), ylim=(-REACH - 4, REACH + 18))
    axes.set_axis_off()


def draw_regressions(fits: Sequence[Regression], origin: str, canvas: Any) -> None:
    canvas.suptitle(f"Non-decision time on N200 latency\nTemplate: {origin}", fontsize=9)
    across = min(PANELS_ACROSS, len(fits))
    colours = sorted({name for fit in fits for name in fit.datasets})
    for place, fit in enumerate(fits, 1):
        axes = canvas.add_subplot(-(-len(fits) // across), across, place)
        for name in fit.datasets:
            own = [(p.latency, p.non_decision_time) for p in fit.points if p.dataset == name]
            axes.scatter(*np.transpose(own), s=10, color=f"C{colours.index(name)}", label=name)
        latencies = [point.latency for point in fit.points]
        ends = np.array([min(latencies), max(latencies)])
        axes.plot(ends, fit.intercept + fit.slope * ends, color="black", linewidth=1)
        result = f"slope {fit.slope:.2f} ± {fit.slope_se:.2f}, p = {fit.p:.2g}"
        axes.set_title(f"{fit.title}\n{result}, n = {len(fit.points)}", fontsize=8)
        axes.set(xlabel="N200 latency (ms)", ylabel="Non-decision time (ms)")
        if len(fit.datasets) > 1:
            axes.legend(fontsize=6)
