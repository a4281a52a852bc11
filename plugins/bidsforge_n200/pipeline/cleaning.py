"""From a recording to clean epochs, in bounded memory.

The reference, the filters and the removal of ICA components are linear, so their order does not
change the result. The recording is therefore filtered once, in overlapping pieces; its epochs wait
on disk while ICA is fitted to an even sample of it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

import bidsforge as bf
from bidsforge_n200.pipeline.scalp import Floats

_PIECE_SECONDS, _ICA_SAMPLES = 60, 20_000


@dataclass(frozen=True)
class Eyes:
    """The channels to read beside the EEG, and the weights that make EOG of all that are read.

    ``is_frontal`` marks the EEG channels on the front half of the head.
    """

    origin: str
    picks: Sequence[int]
    weights: Floats
    is_frontal: NDArray[np.bool_]


def find_eyes(
    run: bf.Run, scalp: Mapping[str, int], electrodes: Floats, pair: Sequence[str]
) -> Eyes:
    """Recorded EOG; else the difference of ``pair``; else the two foremost EEG channels."""
    count, is_frontal = len(scalp), electrodes[:, 1] > 0
    if recorded := run.picks("EOG", "HEOG", "VEOG"):
        weights = np.eye(count + len(recorded))[count:]
        return Eyes(", ".join(recorded), list(recorded.values()), weights, is_frontal)
    others = run.picks("EEG", "MISC", "OTHER")
    if all(name in others for name in pair):
        weights = np.concatenate([np.zeros(count), [1.0, -1.0]])[None]
        origin = "stand-in: {} minus {}".format(*pair)
        return Eyes(origin, [others[n] for n in pair], weights, is_frontal)
    foremost = np.argsort(-electrodes[:, 1], kind="stable")[:2]
    names = " and ".join(list(scalp)[index] for index in foremost)
    weights = np.eye(count)[foremost].mean(axis=0)[None]
    return Eyes(f"stand-in: the mean of {names}", [], weights, is_frontal)


class Epochs:
    """Call ``prepare``, then iterate as often as needed. Epochs are channels by times, in µV.

    Without ``eyes`` the recording counts as cleaned: it gets neither the first filter nor ICA.
    """

    def __init__(
        self,
        run: bf.Run,
        picks: Sequence[int],
        eyes: Eyes | None,
        options: bf.Json,
        spill: IO[bytes],
    ) -> None:
        self.run, self.picks, self.eyes, self.options = run, picks, eyes, options
        self.times = run.epoch_times(*options["epoch"])
        self.removed: list[int] = []
        self._spill, self._count = spill, 0
        self._unblink = np.eye(len(picks))
        is_raw = eyes is not None and not run.is_epoched
        self._bands = [options["first_band"]] * is_raw + [options["second_band"]]

    def prepare(self, spans: Sequence[bf.Span]) -> None:
        """``spans`` are the epochs' samples, sorted."""
        # Four samples a cycle of the fastest wave say all that there is to say.
        stride = max(
            math.ceil(self.run.n_samples / _ICA_SAMPLES),
            int(self.run.sfreq / (4 * self.options["second_band"][1])),
        )
        sample = []
        for (start, stop), first, data in self._filtered():
            for begin, end in (span for span in spans if start <= span[0] < stop):
                epoch = data[: len(self.picks), begin - first : end - first]
                self._spill.write(epoch.astype(np.float32).tobytes())
            sample.append(data[:, start - first : stop - first : stride].copy())
        self._count = len(spans)
        if self.eyes and self.options["ica_components"]:
            self._fit_ica(np.concatenate(sample, axis=1), self.eyes)

    def __iter__(self) -> Iterator[Floats]:
        import mne

        shape = (len(self.picks), len(self.times))
        self._spill.seek(0)
        for _ in range(self._count):
            stored = np.frombuffer(self._spill.read(4 * math.prod(shape)), np.float32)
            epoch = self._unblink @ stored.reshape(shape)
            # In MNE's order: a baseline taken first would be undone by detrending.
            epoch = mne.filter.detrend(epoch, 1) if self.options["detrend"] else epoch
            baseline = tuple(self.options["baseline"])
            yield mne.baseline.rescale(epoch, self.times, baseline, verbose="error")

    def _filtered(self) -> Iterator[tuple[bf.Span, int, Floats]]:
        """Each piece's own samples, the first sample of its data, and those with their margins."""
        import mne

        sfreq = self.run.sfreq
        bands = [(low, high if high < sfreq / 2 else None) for low, high in self._bands]
        lengths = (len(mne.filter.create_filter(None, sfreq, *b, verbose="error")) for b in bands)
        margin, step = sum(lengths) // 2, round(_PIECE_SECONDS * sfreq)
        pieces = {
            (start, min(start + step, end)): (
                max(start - margin, begin),
                min(start + step + len(self.times) + margin, end),
            )
            for begin, end in self.run.stretches()
            for start in range(begin, end, step)
        }
        blocks = self.run.microvolts([*self.picks, *(self.eyes.picks if self.eyes else ())])
        for (own, (first, _)), data in zip(
            pieces.items(), bf.cut_spans(blocks, pieces.values()), strict=True
        ):
            if not np.isfinite(data).all():
                message = f"Samples are missing (NaN) at or after {first / sfreq:g} s."
                fix = "Mark the channel bad, or the span with a BAD event."
                raise bf.BidsforgeError("n200.missing-samples", message, fix)
            data -= data.mean(axis=1, keepdims=True)
            data[: len(self.picks)] -= data[: len(self.picks)].mean(axis=0)
            for band in bands:
                data = mne.filter.filter_data(data, sfreq, *band, copy=False, verbose="error")
            yield own, first, data

    def _fit_ica(self, sample: Floats, eyes: Eyes) -> None:
        import mne

        eeg = sample[: len(self.picks)]
        count = min(self.options["ica_components"], _rank(eeg))
        if count < 2:
            return
        with mne.use_log_level("error"):
            ica = mne.preprocessing.ICA(count, method="infomax", rng=self.options["seed"])
            raw = self._raw(eeg)
            ica.fit(raw)
            with np.errstate(invalid="ignore", divide="ignore"):  # A flat EOG matches nothing.
                r = np.corrcoef(ica.get_sources(raw).get_data(), eyes.weights @ sample)
            is_ocular = (np.abs(r[:count, count:]) > self.options["eog_correlation"]).any(axis=1)
            # The reference mirrors the N200 at the front, where it can be most of a quiet EOG.
            is_ocular &= eyes.is_frontal[np.abs(ica.get_components()).argmax(axis=0)]
            self.removed = np.flatnonzero(is_ocular).tolist()
            # The removal as a matrix: what it does to each channel alone, less its offset.
            probe = self._raw(np.eye(len(eeg), len(eeg) + 1))
            applied = ica.apply(probe, exclude=self.removed).get_data() * 1e6
        self._unblink = applied[:, :-1] - applied[:, -1:]

    def _raw(self, microvolts: Floats) -> Any:
        import mne

        info = mne.create_info(len(microvolts), self.run.sfreq, "eeg")
        return mne.io.RawArray(microvolts * 1e-6, info)


def _rank(data: Floats) -> int:
    sizes = np.linalg.eigvalsh(data @ data.T)
    return int(np.count_nonzero(sizes > sizes[-1] * 1e-10))


def rejected(
    hits: NDArray[np.bool_], options: bf.Json
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The epochs and the channels to drop. Both are judged on all ``hits``: epochs by channels."""
    epochs = hits.mean(axis=1) > options["epoch_hit_fraction"] + 1e-12
    return epochs, hits.sum(axis=0) > options["channel_hit_epochs"]
