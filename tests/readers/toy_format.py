"""Two formats that the core knows nothing of: a folder, and a file told by its first bytes."""

import json
from datetime import datetime

import numpy as np

import bidsforge as bf


class Toy(bf.Signal):
    def __init__(self, path):
        self.data = path / "samples.dat"
        try:
            self.facts = json.loads((path / "toy.json").read_bytes())
        except ValueError:
            raise bf.unreadable(path, "Toy", "toy.json is not JSON") from None
        self.start = datetime.fromisoformat(self.facts["start"])
        self.identifiers = bf.identifying_words(self.facts["patient"])

    def read_header(self):
        channels = [bf.Channel(name, "EEG", "µV", 0.5) for name in self.facts["channels"]]
        if self.data.stat().st_size != 2 * len(channels) * self.facts["samples"]:
            raise bf.unreadable(self.data, "Toy", "it has the wrong size")
        return bf.Header(channels, 100.0, self.facts["samples"], "int16")

    def blocks(self, picks):
        yield np.fromfile(self.data, "<i2").reshape(len(self.header.channels), -1)[list(picks)]

    def markers(self):
        return bf.Events([bf.Event(onset, 0, text) for onset, text in self.facts["events"]])


def open_tagged(path):
    signal = bf.ArraySignal(np.ones((1, 200), "f4"), [bf.Channel("Tagged", "EEG", "µV")], 100.0)
    signal.files = [path]
    return signal


@bf.hookimpl
def bidsforge_formats():
    yield bf.Format("Toy", (".toy",), Toy, folder_holds=r"toy\.json")
    yield bf.Format("Tagged", (".edf", ".eeg", ".tag"), open_tagged, magic=rb"TAG\d")
