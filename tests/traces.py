"""The chain from a stimulus program to a recorded channel, simulated link by link.

A marker is drawn, the panel follows it, the backlight chops it, the diode sees more or less of
it, and the amplifier filters, clips and adds its noise. ``KINDS`` are settings of that chain.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

import bidsforge

FRAME = 1 / 60


@dataclass(frozen=True)
class Chain:
    """Times are in seconds, and levels are shares of white. A pair is a range to draw from."""

    events: int = 36
    sfreq: float = 1000
    lead: float = 5  # recorded before the first event
    tail: float = 5
    # The marker
    lit: float | tuple = 0.1
    blank: float | tuple = (0.6, 1.6)
    level: float | tuple = 1.0
    also: tuple = ()  # further markers: lag, length and level
    ends_flash: bool = False  # a flash at each onset and offset, rather than a lit patch
    toggles: bool = False
    logs_offsets: bool = False
    practice: int = 0  # events before the log starts
    desktop: tuple = ()  # the ends, "start" and "end", at which the patch is lit
    fade_in: float = 0
    fade_out: float = 0
    gamma: float = 1
    # The screen
    rise: float = 0.001
    fall: float = 0.001
    black: float = 0
    pwm: tuple = ()  # frequency and duty
    crt: float = 0  # the refresh rate of a screen that lights once a frame
    # A sound instead: "tone", "noise", "click" or "speech"
    sound: str = ""
    says_audio: bool = True
    echo: float = 0
    # The sensor
    gain: tuple = ((0, 1),)  # from this share of the task on
    glides: bool = False
    strays: float = 0  # a second, once the gain is 0
    lost: float = 0
    # The amplifier
    sign: int = 1
    coupling: float = 0  # time constant
    zero_phase: bool = False
    lowpass: float = 0
    clips: float = 0
    noise: float = 0.01
    hum: tuple = ()  # frequency and size
    wander: float = 0
    step: float = 0
    log_jitter: float = 0.0005


@dataclass(frozen=True)
class Run:
    trace: np.ndarray
    sfreq: float
    log: np.ndarray
    true: np.ndarray
    audio: bool

    def aligned(self, **options):
        source = bidsforge.ArraySignal(self.trace[None], [bidsforge.Channel("PD")], self.sfreq)
        log = bidsforge.Events([bidsforge.Event(time) for time in self.log])
        settings = bidsforge.AlignOptions(**{"channel": "PD", "audio": self.audio, **options})
        return bidsforge.align_events(source, log, options=settings).events

    def outcome(self, **options):
        """The largest error of an onset, or None if refused; and the warnings or the refusal."""
        try:
            events = self.aligned(**options)
        except bidsforge.AlignmentError as error:
            return None, [error.finding.rule]
        onsets = np.array([event.onset for event in events], dtype=float)
        warnings = [f.rule for f in events.findings if f.severity == "warning"]
        return np.nanmax(np.abs(onsets - self.true)), warnings


def simulate(chain, seed):
    rng = np.random.default_rng(seed)
    count = chain.events + chain.practice
    lit, blank = (np.round(draw(rng, v, count) / FRAME) * FRAME for v in (chain.lit, chain.blank))
    onsets = chain.lead + rng.uniform(0, FRAME) + np.cumsum(lit + blank) - lit - blank
    rate = chain.sfreq * int(np.ceil(4000 / chain.sfreq) if chain.pwm or chain.crt else 1)
    seconds = np.arange(round((onsets[-1] + lit[-1] + chain.tail) * rate)) / rate
    shown = rng.random(count) >= chain.lost
    make = sounds if chain.sound else screen
    source = make(chain, rng, seconds, onsets[shown], lit[shown])
    trace = amplifier(chain, rng, sensor(chain, rng, source, seconds, onsets), rate)
    true = np.column_stack([onsets, onsets + lit])[chain.practice :, : 1 + chain.logs_offsets]
    true = true.ravel()[true.ravel() > 0.2]
    log = 900 + true * (1 + rng.uniform(-1e-4, 1e-4)) + rng.normal(0, chain.log_jitter, len(true))
    return Run(trace, chain.sfreq, log, true, bool(chain.sound) and chain.says_audio)


def draw(rng, value, count):
    return rng.uniform(*value, count) if isinstance(value, tuple) else np.full(count, float(value))


def screen(chain, rng, seconds, onsets, lit):
    drawn = np.zeros(len(seconds))
    if chain.toggles:
        onsets, lit = onsets[::2], np.diff(onsets, append=seconds[-1] + 1)[::2]
    for onset, length, level in zip(onsets, lit, draw(rng, chain.level, len(lit)), strict=True):
        marks = [(0, 0.05, level), (length, 0.05, level)] if chain.ends_flash else []
        for lag, span, height in [*(marks or [(0, length, level)]), *chain.also]:
            start, stop = onset + lag, onset + lag + span
            part = slice(*np.searchsorted(seconds, [start, stop + chain.fade_out]))
            up = (seconds[part] - start) / chain.fade_in if chain.fade_in else 1
            down = 1 - (seconds[part] - stop) / chain.fade_out if chain.fade_out else 1
            drawn[part] = height * np.clip(np.minimum(up, down), 0, 1) ** chain.gamma
    drawn[seconds < onsets[0] - 2.3] += "start" in chain.desktop
    drawn[seconds > onsets[-1] + lit[-1] + 1.9] += "end" in chain.desktop
    light = chain.black + panel(drawn, seconds[1], chain.rise, chain.fall)
    if chain.pwm:
        light *= (seconds * chain.pwm[0]) % 1 < chain.pwm[1]
    if chain.crt:
        light *= np.exp(-(((seconds - onsets[0]) * chain.crt) % 1) / chain.crt / 0.003)
    return light


def panel(drawn, tick, rise, fall):
    """Crystals that brighten and darken with their own time constants."""
    light = drawn.copy()
    direction = np.sign(np.diff(drawn, prepend=drawn[0]))
    moves = np.flatnonzero(direction)
    turns = moves[np.diff(direction[moves], prepend=0) != 0]
    for start, stop in zip(turns, [*turns[1:], len(drawn)], strict=True):
        keep = np.exp(-tick / (rise if direction[start] > 0 else fall))
        state = [keep * light[start - 1]]
        light[start:stop] = signal.lfilter([1 - keep], [1, -keep], drawn[start:stop], zi=state)[0]
    return light


def sounds(chain, rng, seconds, onsets, lit):
    wave = np.zeros(len(seconds))
    for onset, length, level in zip(onsets, lit, draw(rng, chain.level, len(lit)), strict=True):
        for lag, span, height in [(0, length, level), *chain.also]:
            part = slice(*np.searchsorted(seconds, [onset + lag, onset + lag + span]))
            t = seconds[part] - onset - lag
            attack = np.clip(t / chain.fade_in, 0, 1) ** chain.gamma if chain.fade_in else 1
            wave[part] += height * attack * carrier(chain.sound, rng, t, span)
    if chain.echo:
        t = seconds[seconds < 5 * chain.echo]
        room = rng.normal(size=len(t)) * np.exp(-t / chain.echo)
        wave += 0.5 * signal.fftconvolve(wave, room / np.linalg.norm(room))[: len(wave)]
    return wave


def carrier(kind, rng, t, length):
    if kind == "speech":
        # A faint consonant, then a vowel, a stop, and another syllable.
        vowel, stop = rng.uniform(0.03, 0.13), rng.uniform(0.55, 0.7) * length
        pitch = rng.uniform(100, 220)
        voice = sum(np.sin(2 * np.pi * pitch * n * t) / n for n in (1, 2, 3)) / 1.5
        loud = np.clip((t - vowel) / 0.04, 0, 1) * ((t < stop) | (t > stop + 0.07))
        return loud * voice + (t < vowel) * rng.uniform(0.04, 0.12) * rng.normal(size=len(t))
    if kind == "noise":
        return rng.normal(0, 0.4, len(t))
    return np.cos(2 * np.pi * 310 * t) * (np.exp(-t / 0.002) if kind == "click" else 1)


def sensor(chain, rng, source, seconds, onsets):
    shares, gains = np.transpose(chain.gain)
    share = np.clip((seconds - onsets[0]) / np.ptp(onsets), 0, 1)
    steps = gains[np.searchsorted(shares, share, "right") - 1]
    gain = np.interp(share, shares, gains) if chain.glides else steps
    seen = source * gain
    loose = np.flatnonzero(gain == 0)
    for start in rng.choice(loose, round(chain.strays * len(loose) * seconds[1])):
        seen[start : start + round(rng.uniform(0.05, 0.3) / seconds[1])] = rng.uniform(0.4, 1.5)
    return seen


def amplifier(chain, rng, seen, rate):
    if chain.lowpass:
        seen = signal.lfilter(*signal.butter(2, chain.lowpass, fs=rate), seen)
    if chain.coupling:
        highpass = signal.butter(1, 1 / (2 * np.pi * chain.coupling), "high", fs=rate)
        seen = (signal.filtfilt if chain.zero_phase else signal.lfilter)(*highpass, seen - seen[0])
    every = round(rate / chain.sfreq)
    trace = seen[: len(seen) // every * every].reshape(-1, every).mean(axis=1)
    seconds = np.arange(len(trace)) / chain.sfreq
    trace = trace + chain.wander * np.sin(seconds / 5 + rng.uniform(0, 6))
    if chain.hum:
        trace += chain.hum[1] * np.sin(2 * np.pi * chain.hum[0] * seconds)
    if chain.clips:
        trace = np.clip(trace, -chain.clips, chain.clips)
    trace += rng.normal(0, chain.noise, len(trace))
    return chain.sign * (np.round(trace / chain.step) * chain.step if chain.step else trace)


FLASH = Chain()
LONG = Chain(lit=1.0, blank=(0.12, 0.6))
FIXED_BLANK = Chain(lit=(0.6, 1.6), blank=0.4)
TONE = Chain(sound="tone", sfreq=2000, noise=0.005)
SPEECH = replace(TONE, sound="speech", lit=(0.4, 0.7), level=(0.5, 1), noise=0.003)

KINDS = {
    "flash": FLASH,
    "one frame": replace(FLASH, lit=FRAME),
    "dark flash": replace(FLASH, sign=-1),
    "flash at 256 Hz": replace(FLASH, sfreq=256),
    "noisy flash": replace(FLASH, noise=0.15),
    "hum and wander": replace(FLASH, hum=(50, 0.5), wander=3),
    "rough log": replace(FLASH, log_jitter=0.006),
    "desktop at both ends": replace(FLASH, desktop=("start", "end")),
    "lit longer than blank": LONG,
    "dark longer than blank": replace(LONG, sign=-1),
    "lit, very short blanks": replace(LONG, blank=(0.05, 0.3)),
    "lit, after practice": replace(LONG, practice=5),
    "lit, recorded late": replace(LONG, lead=-3.4),
    "half a second lit": replace(FLASH, lit=0.5),
    "lit for any time": replace(FLASH, lit=(0.3, 1.5), blank=(0.1, 0.5)),
    "nearly constant blank": replace(FIXED_BLANK, blank=(0.1, 0.16)),
    "fixed blank": FIXED_BLANK,
    "fixed brief blank": replace(FIXED_BLANK, blank=0.1),
    "slow rise": replace(FLASH, rise=0.04),
    "slower rise": replace(FLASH, lit=0.3, rise=0.1),
    "slow fall": replace(FLASH, fall=0.06),
    "slow both ways": replace(FLASH, lit=0.2, rise=0.03, fall=0.03),
    "slow rise, lit long": replace(LONG, rise=0.05),
    "fade in": replace(FLASH, lit=0.5, fade_in=0.3),
    "fade in and out": replace(FLASH, lit=0.5, fade_in=0.25, fade_out=0.25),
    "fade with gamma": replace(FLASH, lit=0.5, fade_in=0.25, gamma=2.2),
    "long noisy fade": replace(FLASH, lit=1.0, fade_in=0.8, noise=0.04),
    "PWM 240 Hz": replace(FLASH, pwm=(240, 0.5)),
    "PWM 185 Hz, lit long": replace(LONG, pwm=(185, 0.6), black=0.05),
    "PWM and slow rise": replace(FLASH, lit=0.2, pwm=(220, 0.7), rise=0.03),
    "CRT 60 Hz": replace(FLASH, crt=60, lit=0.3),
    "CRT 85 Hz": replace(FLASH, crt=85, lit=0.3),
    "CRT 75 Hz, lit long": replace(LONG, crt=75),
    "AC 10 ms": replace(FLASH, lit=0.3, coupling=0.01),
    "AC 100 ms": replace(FLASH, coupling=0.1),
    "AC 300 ms, lit long": replace(LONG, coupling=0.3),
    "AC 2 s, lit long": replace(LONG, coupling=2),
    "AC, fixed blank": replace(FIXED_BLANK, coupling=0.3),
    "AC, slow rise": replace(FLASH, lit=0.2, coupling=0.3, rise=0.04),
    "filtered without delay": replace(FLASH, lit=0.4, coupling=0.2, zero_phase=True),
    "low-pass 30 Hz": replace(FLASH, lowpass=30),
    "saturated, slow fall": replace(FLASH, fall=0.04, clips=0.2, noise=0.002),
    "saturated AC": replace(FLASH, lit=0.3, coupling=0.1, clips=0.3, noise=0.003),
    "coarse converter": replace(FLASH, step=0.1, noise=0.02),
    "grey levels": replace(FLASH, level=(0.15, 1)),
    "grey then white": replace(FLASH, level=0.3, also=((0.5, 0.1, 1),), blank=(1, 2)),
    "grey cue": replace(FLASH, also=((-0.3, 0.3, 0.2),), blank=(1, 2)),
    "white then grey": replace(FLASH, also=((0.1, 0.3, 0.4),)),
    "second marker": replace(FLASH, lit=0.5, ends_flash=True),
    "three flashes each": replace(FLASH, lit=0.05, also=((0.1, 0.05, 1), (0.2, 0.05, 1))),
    "both ends flash, logged": replace(FLASH, lit=0.5, ends_flash=True, logs_offsets=True),
    "toggle": replace(FLASH, toggles=True),
    "toggle, AC": replace(FLASH, toggles=True, coupling=0.2),
    "toggle, slow rise": replace(FLASH, toggles=True, rise=0.04),
    "both edges logged": replace(FLASH, lit=0.5, logs_offsets=True),
    "slips to a fifth": replace(FLASH, gain=((0, 1), (0.5, 0.2))),
    "slips slowly": replace(FLASH, gain=((0, 1), (1, 0.12)), glides=True),
    "taped back": replace(FLASH, gain=((0, 0.2), (0.3, 1))),
    "falls off": replace(FLASH, events=60, gain=((0, 1), (0.45, 0)), strays=1.5),
    "tone": TONE,
    "click": replace(TONE, sound="click"),
    "soft tone": replace(TONE, lit=0.4, fade_in=0.2),
    "softer tone": replace(TONE, lit=0.4, fade_in=0.2, gamma=2),
    "tone in hum": replace(TONE, lit=0.3, fade_in=0.1, hum=(50, 0.2)),
    "tone in noise": replace(TONE, noise=0.15),
    "noise burst in a room": replace(TONE, sound="noise", echo=0.08),
    "speech": SPEECH,
    "speech, not declared": replace(SPEECH, says_audio=False),
    "soft tone, not declared": replace(TONE, lit=0.4, fade_in=0.15, says_audio=False),
}

#: Kinds that were set down after the method was written.
HELD_OUT = {
    "blocks of 6 s": replace(FLASH, events=24, lit=6, blank=(1, 3), sfreq=250),
    "rapid stream": replace(FLASH, events=80, lit=0.05, blank=(0.1, 0.3)),
    "flash at 128 Hz": replace(FLASH, sfreq=128),
    "flash at 5 kHz": replace(FLASH, sfreq=5000, rise=0.008, fall=0.004),
    "inverted slow rise": replace(FLASH, sign=-1, lit=0.15, rise=0.06, hum=(60, 0.1)),
    "fade out only": replace(FLASH, fade_out=0.4),
    "triangle": replace(FLASH, lit=0.2, fade_in=0.2, fade_out=0.2),
    "fade, lit long": replace(LONG, fade_in=0.15, fade_out=0.05),
    "PWM 120 Hz, deep": replace(FLASH, lit=0.25, pwm=(120, 0.25), black=0.1),
    "PWM 360 Hz at 512 Hz": replace(LONG, pwm=(360, 0.5), sfreq=512),
    "CRT 100 Hz, AC": replace(FLASH, crt=100, coupling=0.05, lit=0.2),
    "AC 30 ms, lit long, inverted": replace(LONG, coupling=0.03, sign=-1),
    "saturated slow rise": replace(FLASH, lit=0.2, rise=0.05, fall=0.05, clips=0.5),
    "grey levels, lit long": replace(LONG, level=(0.3, 1)),
    "faint step before": replace(FLASH, level=0.08, also=((0.08, 0.1, 1),), lit=0.08),
    "toggle in hum": replace(FLASH, toggles=True, hum=(50, 0.3), wander=1, sign=-1),
    "slips twice, lit long": replace(LONG, gain=((0, 1), (0.3, 0.35), (0.65, 0.15))),
    "loose for a while": replace(FLASH, events=70, gain=((0, 1), (0.4, 0), (0.6, 0.6)), strays=1),
    "soft noise": replace(TONE, sound="noise", lit=0.4, fade_in=0.12, level=(0.3, 1)),
    "speech in a room": replace(SPEECH, echo=0.05, hum=(60, 0.02)),
    "speech at 1 kHz, fading": replace(SPEECH, sfreq=1000, gain=((0, 1), (1, 0.4)), glides=True),
    "clipped tone": replace(TONE, lit=0.3, fade_in=0.05, clips=0.2, coupling=0.05),
}


def mixture(seed):
    """Any of seven designs, with one to three faults of random size."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    design = pick(
        {"lit": between(0.03, 0.25)},
        {"lit": between(0.25, 1.5)},
        {"lit": between(0.6, 2), "blank": (between(0.05, 0.2), 0.7)},
        {"lit": (0.6, 1.6), "blank": between(0.08, 0.8)},
        {"lit": (0.3, 1.2)},
        {"lit": 0.6, "toggles": True},
        {"lit": between(0.3, 1), "logs_offsets": True},
    )
    shortest = np.min(design["lit"])
    faults = [
        {"rise": between(0.005, min(0.12, shortest / 2))},
        {"fall": between(0.005, 0.08)},
        {"fade_in": shortest * rng.uniform(0.2, 0.9), "gamma": pick(1, 1, 2.2)},
        {"pwm": (between(100, 400), rng.uniform(0.3, 0.8))},
        {"crt": pick(60, 75, 85, 100, 120)},
        {"coupling": between(0.01, 3)},
        pick({"clips": between(0.2, 0.8)}, {"wander": between(0.2, 2)}),
        {"noise": between(0.002, 0.08)},
        {"hum": (pick(50, 60), between(0.02, 0.5))},
        {"level": (0.3, 1)},
        {"lowpass": between(30, 100)},
        {"practice": 3},
        {"desktop": pick(("start",), ("end",), ("start", "end"))},
        {"gain": ((0, 1), (0.5, between(0.15, 0.5)))},
        {"lead": 1, "tail": 0.5},
        {"log_jitter": 0.004},
    ]
    for index in rng.choice(len(faults), rng.integers(1, 4), replace=False):
        design |= faults[index]
    return Chain(**design, sign=pick(1, -1), sfreq=pick(256, 500, 1000, 1000))
