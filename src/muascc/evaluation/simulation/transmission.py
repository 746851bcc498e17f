"""Sending images to the users, and scoring what arrives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from muascc.arrays import ComplexArray
from muascc.coding.link import Mode
from muascc.evaluation.schemes import Outcome
from muascc.evaluation.simulation.air import Air
from muascc.evaluation.simulation.channels import Passage
from muascc.evaluation.simulation.framed import Transmission, carry_frames, told_apart
from muascc.evaluation.simulation.links import Link
from muascc.evaluation.simulation.settings import SimulationSettings
from muascc.evaluation.simulation.sources import Source
from muascc.evaluation.simulation.terminals.interface import Coded, Terminal
from muascc.evaluation.store.rows import decibels
from muascc.models.metrics import ms_ssim, psnr_db


class Quality(NamedTuple):
    """A data user's two scores, or else a semantic user's decision."""

    ms_ssim: float | None = None
    psnr_db: float | None = None
    decision: int | None = None


class Trial(NamedTuple):
    """One image sent once.

    Attributes:
        number: repeat × images + the image's number.
        passage: without its signal.
        picture: as received, if it was asked for and the user gets one.
    """

    number: int
    link: Link
    passage: Passage
    damaged: bool
    quality: Quality
    picture: Tensor | None
    pixels: int


@dataclass
class _Memory:
    """What no channel changes, by the image's number: its signal, and its undamaged quality."""

    coded: dict[int, Coded] = field(default_factory=dict)
    qualities: dict[int, Quality] = field(default_factory=dict)


@lru_cache(maxsize=16)
def _shared_memory(terminal: Terminal, task: str, source: Source) -> _Memory:
    """Shared by repeats, users, and the points of a sweep.

    Images go through the networks one at a time, so what is remembered changes no result.
    """
    return _Memory()


class Broadcast:
    """The first images of `source`, sent to every user. Each draw takes an equal run of trials.

    Args:
        links: for each user, one for each draw.
    """

    def __init__(
        self,
        outcome: Outcome,
        links: Sequence[Sequence[Link]],
        source: Source,
        settings: SimulationSettings,
    ) -> None:
        self._outcome, self._links, self._source, self._settings = outcome, links, source, settings
        self.images = len(source.samples[: settings.images])
        self.trials = self.images * settings.repeats
        self.draws = min(self.trials, len(links[0]))
        self._runs = [run.tolist() for run in np.array_split(np.arange(self.trials), self.draws)]
        self._memory = cache(partial(_shared_memory, source=source))

    def send_to(self, user: int, shown: int) -> Iterator[Trial]:
        """One user's trials, in any order. Those numbered below `shown` come with pictures."""
        for draw in self._by_terminal(user):
            link = self._links[user][draw]
            for number, passage in zip(self._runs[draw], self._carry(user, draw), strict=True):
                yield self._receive(user, link, number, passage, number < shown)

    def encode_all(self) -> Iterator[int]:
        """Make every signal now, as each user will hear the others'. Yields once for each."""
        for user in range(len(self._links)):
            for draw in self._by_terminal(user):
                for number in self._runs[draw]:
                    self._coded(user, self._links[user][draw].terminal, number)
                    yield number

    def _by_terminal(self, user: int) -> list[int]:
        """Draws that share a terminal go together, so that its networks are loaded once."""
        links = self._links[user][: self.draws]
        order = {terminal: n for n, terminal in enumerate(dict.fromkeys(k.terminal for k in links))}
        return sorted(range(self.draws), key=lambda draw: order[links[draw].terminal])

    def _coded(self, user: int, terminal: Terminal, number: int) -> Coded:
        task, image = self._outcome.problem.tasks[user], number % self.images
        known = self._memory(terminal, task).coded
        if image not in known:
            known[image] = terminal.encode(self._source.image(image, task))
        return known[image]

    def _signals(self, user: int, draw: int) -> Iterator[Any]:
        terminal = self._links[user][draw].terminal
        return (self._coded(user, terminal, number).signal for number in self._runs[draw])

    def _carry(self, user: int, draw: int) -> Iterator[Passage]:
        outcome, way, real = (
            self._outcome,
            self._links[user][draw].way,
            self._settings.mode == "symbols",
        )
        air = Air.of(
            user,
            outcome.channels[draw],
            outcome.beams[draw] * np.sqrt(outcome.powers[draw]),
            outcome.problem.channel_error,
            len(self._runs[draw]),
            (self._settings.seed, user, draw),
        )
        if isinstance(way, Mode):
            if not real:
                return carry_frames(self._transmission(user, draw), air, None)
            everyone = told_apart([self._transmission(n, draw) for n in range(len(self._links))])
            return carry_frames(everyone[user], air, everyone)
        if real:
            return self._analog_symbols(air, draw)
        signals = self._signals(user, draw)
        if not outcome.problem.channel_error:
            return map(way(outcome.sinrs[draw, user], air.rng), signals)
        return (way(sinr, air.rng)(signal) for sinr, signal in zip(air.sinrs, signals, strict=True))

    def _transmission(self, user: int, draw: int) -> Transmission:
        mode, length = self._links[user][draw].way, self._outcome.problem.blocklength
        assert isinstance(mode, Mode)
        return Transmission(list(self._signals(user, draw)), mode, length, user)

    def _analog_symbols(self, air: Air, draw: int) -> Iterator[Passage]:
        everyone = [list(self._signals(user, draw)) for user in range(len(self._links))]
        for place, own in enumerate(everyone[air.user]):

            def others(other: int, place: int = place, own: Tensor = own) -> ComplexArray:
                # Users are sent different images at any one time, and their symbols are
                # scrambled by random phases, so that no decoder hears a picture in them.
                symbols = everyone[other][(place + other - air.user) % len(everyone[other])]
                phases = np.exp(2j * np.pi * air.rng.random(own.shape))
                return np.resize(symbols.numpy(), own.shape) * phases

            if not own.numel():
                yield Passage(own, 0, 0)
                continue
            received = air.pass_symbols(channel := place % len(air.gains), own.numpy(), others)
            snr_db = decibels(max(air.sinrs[channel], 1e-12))
            yield Passage(torch.from_numpy(received), own.numel(), 1, snr_db=snr_db)

    def _receive(self, user: int, link: Link, number: int, passage: Passage, show: bool) -> Trial:
        task, image = self._outcome.problem.tasks[user], number % self.images
        coded, known = self._coded(user, link.terminal, number), self._memory(link.terminal, task)
        damaged, picture = passage.received is not coded.signal, None
        quality = None if damaged else known.qualities.get(image)
        if quality is None or show:
            picture, decision = link.terminal.receive(coded, passage)
            quality = Quality(decision=decision)
            if decision is None and picture is not None:
                pair = picture, self._source.image(image, task).to(picture.device)
                quality = Quality(ms_ssim(*pair).item(), psnr_db(*pair).item())
            if not damaged:
                known.qualities[image] = quality
        bare = passage._replace(received=b"")
        shown = picture if show else None
        return Trial(number, link, bare, damaged, quality, shown, math.prod(coded.size))
