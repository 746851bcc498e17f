"""Sending pictures with each codec at each SNR, and writing what arrives."""

import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from muascc.arrays import Picture
from muascc.coding.link import QAM_NAMES
from muascc.errors import InputError
from muascc.evaluation.simulation.air import Air
from muascc.evaluation.single_link.codecs import DigitalEntrant, Entrant, find_entrants, folder_word
from muascc.evaluation.single_link.inputs import read_picture, readable_files
from muascc.evaluation.single_link.modes import (
    Carriage,
    capacity_bits,
    choose_carriage,
    why_no_carriage,
)
from muascc.evaluation.single_link.rows import LinkRow
from muascc.evaluation.single_link.settings import LinkSettings
from muascc.evaluation.store import outputs
from muascc.models.metrics import ms_ssim, ms_ssim_form_name, psnr_db
from muascc.models.precision import full_precision
from muascc.pictures import to_tensor, write_png
from muascc.storage.ownership import Owner, owning
from muascc.storage.paths import user_path
from muascc.storage.sheets import write_sheet

RESULTS, EACH, PICTURES = "results.csv", "pictures.csv", "pictures"
_TOO_LONG = "the codec's shortest stream is longer than the link carries; raise --bandwidth-ratio"

log = logging.getLogger(__name__)


class _Sent(NamedTuple):
    """One picture sent once, as a row of pictures.csv."""

    picture: str
    codec: str
    snr_db: float
    ms_ssim: float
    psnr_db: float
    channel_uses: int
    allowed_channel_uses: int
    bits: int | None
    bpp: float | None
    damaged: bool
    capacity_ms_ssim: float | None
    capacity_psnr_db: float | None
    ms_ssim_form: str
    unsent_because: str | None


class Experiment:
    """Codecs and pictures, both found and checked before anything is written.

    Attributes:
        failures: by a codec's name, what stopped it. The others go on.
    """

    @full_precision()
    def __init__(
        self,
        pictures: Sequence[str | os.PathLike[str]],
        codecs: Sequence[object],
        settings: LinkSettings,
        out_dir: Path | None,
    ) -> None:
        given = [pictures] if isinstance(pictures, str | os.PathLike) else pictures
        self._settings, self._folder, self._built_in = settings, out_dir, not given
        self._entrants = find_entrants(codecs, settings.device)
        self._files = readable_files(given, out_dir)
        self.failures: dict[str, str] = {}
        self._sent: dict[tuple[str, str, float], list[_Sent]] = defaultdict(list)
        self._modes: dict[tuple[str, float], Carriage] = {}

    @torch.no_grad()
    @full_precision()
    def run(self) -> list[LinkRow]:
        """A row for each codec that did not fail, each form of MS-SSIM and each SNR."""
        folder = self._folder
        with nullcontext() if folder is None else owning(folder, outputs.REPORTED) as owner:
            total = len(self._files) * len(self._entrants) * len(self._settings.snr_db)
            with tqdm(total=total, desc="sending", leave=False) as bar:
                for number, (name, path) in enumerate(self._files.items()):
                    self._send_all(number, name, read_picture(path, self._built_in), owner, bar)
            means = [
                _mean(sent, self._modes.get((form, snr_db)), entrant.encoder)
                for entrant in self._entrants
                for (codec, form, snr_db), sent in self._sent.items()
                if codec == entrant.name and codec not in self.failures
            ]
            if folder is not None:
                each = [row._asdict() for rows in self._sent.values() for row in rows]
                write_sheet(folder / EACH, each)
                write_sheet(folder / RESULTS, [vars(row) for row in means])
        return means

    def _send_all(
        self, number: int, name: str, picture: Picture, owner: Owner | None, bar: tqdm
    ) -> None:
        settings, form = self._settings, ms_ssim_form_name(min(picture.shape[:2]))
        uses = round(settings.bandwidth_ratio * picture.size)
        for snr_db in settings.snr_db:
            if carriage := choose_carriage(settings, uses, snr_db):
                self._modes.setdefault((form, snr_db), carriage)
            for entrant in self._entrants:
                bar.update()
                if entrant.name in self.failures:
                    continue
                try:
                    rows, first = _send(entrant, (number, name), picture, uses, snr_db, settings)
                except Exception as error:
                    self._give_up(entrant.name, name, error)
                    continue
                self._sent[entrant.name, form, snr_db] += rows
                if owner is not None:
                    owner.make_room()
                    place = f"{folder_word(entrant.name)}_{snr_db:.12g}dB"
                    write_png(owner.folder / PICTURES / place / f"{name}.png", first)

    def _give_up(self, codec: str, picture: str, error: Exception) -> None:
        """Leave a codec out, as a mean over fewer pictures could not be compared with the rest."""
        cause = str(error)
        if not isinstance(error, InputError):
            last = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{error!r} at {last.filename}, line {last.lineno}"
        self.failures[codec] = f"{codec} failed on {picture}: {cause}"
        if len(self.failures) < len(self._entrants):
            log.warning("%s", self.failures[codec])
        elif isinstance(error, InputError):
            raise InputError("\n".join(self.failures.values())) from error
        else:
            raise error


def send_pictures(
    pictures: Sequence[str | os.PathLike[str]],
    codecs: Sequence[object] = ("learned",),
    settings: LinkSettings | None = None,
    out_dir: str | os.PathLike[str] | None = None,
) -> list[LinkRow]:
    """A row for each codec and SNR.

    Args:
        pictures: files and folders; none stands for the built-in photographs. A file that is no
            picture is named and skipped.
        codecs: names as for `muascc-send --codec`, or your own codecs or DJSCC models. One that
            fails is named and left out, and if all do, the error is raised.
        out_dir: gets results.csv, pictures.csv, and the pictures as they were first received.
    """
    folder = None if out_dir is None else user_path(out_dir)
    return Experiment(pictures, codecs, settings or LinkSettings(), folder).run()


def _send(
    entrant: Entrant,
    identity: tuple[int, str],
    picture: Picture,
    uses: int,
    snr_db: float,
    settings: LinkSettings,
) -> tuple[list[_Sent], Picture]:
    """Every repeat of one picture, and what the first of them shows."""
    grey, original = np.full_like(picture, 128), to_tensor(picture)[None]
    known: dict[int, tuple[Picture, tuple[float, float]]] = {}

    def quality(shown: Picture) -> tuple[float, float]:
        if id(shown) not in known:
            pair = to_tensor(shown)[None], original
            known.clear()
            known[id(shown)] = shown, (ms_ssim(*pair).item(), psnr_db(*pair).item())
        return known[id(shown)][1]

    bound: tuple[float | None, float | None] = None, None
    if isinstance(entrant, DigitalEntrant):
        best = entrant.on_a_clean_link(picture, capacity_bits(settings, uses, snr_db))
        bound = quality(grey if best is None else best[1])
    carriage = choose_carriage(settings, uses, snr_db)
    send, rows, first = entrant.prepare(picture, carriage, uses, snr_db), [], grey
    unsent = _TOO_LONG if carriage else why_no_carriage(settings, uses)
    for repeat in range(settings.repeats):
        # Every codec and SNR meets the same fading.
        rng = np.random.default_rng([settings.seed, identity[0], repeat])
        fading = (
            rng.standard_normal(2).view(complex) / np.sqrt(2)
            if settings.channel == "rayleigh"
            else np.ones(1)
        )
        got = send(Air(0, 10 ** (snr_db / 20) * fading[None], rng))
        shown = grey if got.picture is None else got.picture
        first, bpp = (
            first if repeat else shown,
            None if got.bits is None else 3 * got.bits / picture.size,
        )
        spent, damaged = (got.channel_uses, uses), got.damaged
        rows.append(
            _Sent(
                identity[1],
                entrant.name,
                snr_db,
                *quality(shown),
                *spent,
                got.bits,
                bpp,
                damaged,
                *bound,
                ms_ssim_form_name(min(picture.shape[:2])),
                None if got.channel_uses else unsent,
            )
        )
    return rows, first


def _mean(sent: Sequence[_Sent], mode: Carriage | None, encoder: str | None) -> LinkRow:
    names = ["ms_ssim", "psnr_db", "channel_uses", "allowed_channel_uses"]
    digital = sent[0].bits is not None
    names += ["bits", "bpp", "capacity_ms_ssim", "capacity_psnr_db"] * digital
    mode = mode if digital else None
    return LinkRow(
        codec=sent[0].codec,
        snr_db=sent[0].snr_db,
        modulation=QAM_NAMES[mode.block.bits_per_symbol] if mode else None,
        code_rate=mode.block.k / mode.block.n if mode else None,
        blocklength=mode.blocklength if mode else None,
        damaged_share=fmean(row.damaged for row in sent) if digital else None,
        unsent_share=fmean(not row.channel_uses for row in sent) if digital else None,
        pictures=len({row.picture for row in sent}),
        ms_ssim_form=sent[0].ms_ssim_form,
        encoder=encoder,
        unsent_because="; and ".join(sorted({r.unsent_because for r in sent if r.unsent_because}))
        or None,
        **{name: fmean(getattr(row, name) for row in sent) for name in names},
    )
