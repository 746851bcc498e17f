"""What the single-link experiment finds."""

from dataclasses import dataclass

from muascc.storage.records import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkRow(Record):
    """One codec at one SNR: means over the pictures. A lost picture counts as plain grey.

    Attributes:
        channel_uses: spent on a picture, of the `allowed_channel_uses`.
        bits, bpp: of its stream.
        modulation, code_rate, blocklength: the mode of the first picture that had one.
        damaged_share: of the pictures, those with a bad packet.
        unsent_share: those for which no mode was safe, or that did not fit.
        capacity_ms_ssim, capacity_psnr_db: the same codec, with a code that meets the capacity.
        ms_ssim_form: its scales and window. Pictures of 160 pixels a side or less have other forms
            than the standard one, and each form has its own row.
        encoder: the library behind a conventional codec, with its version.
        unsent_because: the causes, if any picture was unsent.
    """

    codec: str
    snr_db: float
    ms_ssim: float
    psnr_db: float
    channel_uses: float
    allowed_channel_uses: float
    bits: float | None = None
    bpp: float | None = None
    modulation: str | None = None
    code_rate: float | None = None
    blocklength: int | None = None
    damaged_share: float | None = None
    unsent_share: float | None = None
    capacity_ms_ssim: float | None = None
    capacity_psnr_db: float | None = None
    pictures: int
    ms_ssim_form: str | None = None
    encoder: str | None = None
    unsent_because: str | None = None
