"""What an N200 looks like: a negative waveform, and a map that is positive where that is seen."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import bidsforge as bf
from bidsforge_n200.pipeline import scalp
from bidsforge_n200.pipeline.scalp import Floats
from bidsforge_n200.positions import NET_CHANNELS, net_positions

# The study takes the file's sample 100, counted from 0, as the stimulus.
_FILE_START, _FILE_RATE = -0.1, 1000


@dataclass(frozen=True)
class Template:
    """``map`` lies on the common grid. ``origin`` is what the outputs call the template."""

    origin: str
    times: Floats
    wave: Floats
    map: Floats


def load_template(options: bf.Json) -> Template:
    if "template" not in options:
        return parametric_template()
    path = _existing(options["template"])
    file = bf.MatFile(path)
    wave, weights = (_vector(file, name) for name in ("N200wavetemplate", "N200template"))
    times = _FILE_START + np.arange(len(wave)) / _FILE_RATE
    if len(weights) != NET_CHANNELS or times[-1] < options["window"][1]:
        raise bf.unreadable(path, "template", "it needs 129 weights, and a wave over the window")
    positions, whose = _positions(options, path)
    # The last entry is the reference, which holds no weight.
    on_grid = scalp.on_grid(scalp.directions(positions)[:-1], weights[None, :-1])[0]
    return Template(f"{path.name} at the positions of {whose}", times, wave, on_grid)


def parametric_template() -> Template:
    """A trough at 190 ms, over both occipito-parietal areas. It is ours, and fitted to no data."""
    times = np.arange(-200, 1001) / 1000
    wave = -np.exp(-0.5 * ((times - 0.19) / 0.04) ** 2)
    polar, sideways = np.radians(85), np.radians(30)
    centres = [
        (side * np.sin(polar) * np.sin(sideways), -np.sin(polar) * np.cos(sideways), np.cos(polar))
        for side in (-1, 1)
    ]
    angles = np.arccos(np.clip(scalp.grid() @ np.transpose(centres), -1, 1))
    blobs = np.exp(-0.5 * (angles / np.radians(40)) ** 2).sum(axis=1)
    return Template("parametric", times, wave, blobs - np.nanmean(blobs))


def _vector(file: bf.MatFile, name: str) -> Floats:
    length, *others = file.array_shape(name)
    (values, *_) = file.pieces(name, length)
    if others or not np.isfinite(values).all():
        raise bf.unreadable(file.path, "template", f"'{name}' is not one row of numbers")
    return values


def _positions(options: bf.Json, template: Path) -> tuple[Floats, str]:
    named = options.get("template_positions")
    path = _existing(named) if named else template.with_name("eginn128hm.mat")
    if path.is_file():
        return net_positions(bf.MatFile(path).read("EGINN128"), path), path.name
    montage = "GSN-HydroCel-129"
    return np.array(list(bf.standard_montage(montage).positions.values())), f"MNE's {montage}"


def _existing(text: str) -> Path:
    if not (path := Path(text).expanduser()).is_file():
        raise bf.BidsforgeError("file.missing", "The file does not exist.", "Check the path.", path)
    return path
