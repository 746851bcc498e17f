"""Sending pictures with each codec at each SNR, and writing what arrives."""

import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from muascc.arrays import Picture
from muascc.coding.link import QAM_NAMES
from muascc.data.images import list_files, read_image
from muascc.data.photographs import photograph_files
from muascc.errors import InputError
from muascc.evaluation.simulation.air import Air
from muascc.evaluation.single_link.codecs import AnalogEntrant, DigitalEntrant, find_entrant
from muascc.evaluation.single_link.modes import Carriage, capacity_bits, choose_carriage
from muascc.evaluation.single_link.rows import LinkRow
from muascc.evaluation.single_link.settings import LinkSettings
from muascc.evaluation.store.point_folder import keep_earlier
from muascc.models.metrics import SMALLEST_SIDE, ms_ssim, psnr_db
from muascc.models.precision import full_precision
from muascc.models.variable_rate.header import check_size
from muascc.pictures import to_tensor, write_png
from muascc.storage.paths import user_path
from muascc.storage.sheets import write_sheet

RESULTS, EACH, PICTURES = "results.csv", "pictures.csv", "pictures"
_BUILT_IN_SIDE = 512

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


@torch.no_grad()
@full_precision()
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
        codecs: names as for `muascc-send --codec`, or your own codecs or DJSCC models.
        out_dir: gets results.csv, pictures.csv, and the pictures as they were first received.
    """
    settings, folder = settings or LinkSettings(), None if out_dir is None else user_path(out_dir)
    entrants = list(
        {e.name: e for e in (find_entrant(c, settings.device) for c in codecs)}.values()
    )
    files = _readable([pictures] if isinstance(pictures, str | os.PathLike) else pictures, folder)
    if folder is not None and (
        kept := keep_earlier(folder, (RESULTS, EACH, "report.html", "figures"))
    ):
        log.info("%s held other results; they are kept in %s", folder, kept)
    sent: dict[tuple[str, float], list[_Sent]] = defaultdict(list)
    modes: dict[float, Carriage] = {}
    with tqdm(
        total=len(files) * len(entrants) * len(settings.snr_db), desc="sending", leave=False
    ) as bar:
        for number, (name, path) in enumerate(files.items()):
            image = read_image(path)
            if not pictures:
                image.thumbnail((_BUILT_IN_SIDE, _BUILT_IN_SIDE))
            picture = np.array(image)
            uses = round(settings.bandwidth_ratio * picture.size)
            for snr_db in settings.snr_db:
                if carriage := choose_carriage(settings, uses, snr_db):
                    modes.setdefault(snr_db, carriage)
                for entrant in entrants:
                    rows, first = _send(entrant, (number, name), picture, uses, snr_db, settings)
                    sent[entrant.name, snr_db] += rows
                    if folder is not None:
                        place = re.sub(r"[^\w.+-]+", "_", f"{entrant.name}_{snr_db:g}dB").lstrip(
                            "._"
                        )
                        write_png(folder / PICTURES / place / f"{name}.png", first)
                    bar.update()
    means = [
        _mean(sent[e.name, snr], modes.get(snr), len(files))
        for e in entrants
        for snr in settings.snr_db
    ]
    if folder is not None:
        write_sheet(folder / EACH, [row._asdict() for rows in sent.values() for row in rows])
        write_sheet(folder / RESULTS, [vars(row) for row in means])
    return means


def _readable(given: Sequence[str | os.PathLike[str]], out_dir: Path | None) -> dict[str, Path]:
    """The pictures, each under a name that no other has."""
    if not given:
        log.info("no pictures were given, so the built-in photographs are sent")
        return photograph_files()
    paths: list[Path] = []
    for place in map(user_path, given):
        if not place.exists():
            raise InputError(f"there is no file or folder {place}; check the path")
        found = list_files(place) if place.is_dir() else [place]
        # An earlier run may have left its pictures inside the folder.
        ours = (
            out_dir
            and place.is_dir()
            and not place.resolve().is_relative_to(out_dir.resolve() / PICTURES)
        )
        paths += [p for p in found if not (ours and out_dir and _is_output(p, out_dir))]
    named: dict[str, Path] = {}
    for path in dict.fromkeys(paths):
        try:
            width, height = read_image(path).size
            check_size(height, width)
            if min(width, height) < SMALLEST_SIDE:
                raise InputError(f"MS-SSIM needs {SMALLEST_SIDE} pixels a side")
        except InputError as error:
            log.warning(
                "skipped %s: %s",
                path,
                str(error).removeprefix(f"cannot read {path}: ").split(";")[0],
            )
            continue
        stem = path.stem.encode(errors="replace").decode()
        named[stem if stem not in named else f"{stem}-{len(named)}"] = path
    if not named:
        raise InputError(f"there are no pictures in {', '.join(map(str, given))}; give some")
    log.info("read %d picture(s)", len(named))
    return named


def _is_output(path: Path, out_dir: Path) -> bool:
    return any(
        path.resolve().is_relative_to(out_dir.resolve() / own)
        for own in (PICTURES, "figures", "earlier")
    )


def _send(
    entrant: DigitalEntrant | AnalogEntrant,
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
    send, rows, first = (
        entrant.prepare(picture, choose_carriage(settings, uses, snr_db), uses),
        [],
        grey,
    )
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
            )
        )
    return rows, first


def _mean(sent: Sequence[_Sent], mode: Carriage | None, pictures: int) -> LinkRow:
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
        pictures=pictures,
        **{name: fmean(getattr(row, name) for row in sent) for name in names},
    )
