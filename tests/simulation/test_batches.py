"""Images are encoded, carried and decoded in batches, and each still has a fate of its own."""

import numpy as np
import pytest
import torch
from PIL import Image
from pytest import approx
from skimage import data

from muascc.codecs.finding import transceiver_of
from muascc.codecs.transceiver import Arrival
from muascc.coding.nr.link import nr_modes
from muascc.data.samples import UNLABELLED, Sample, WholeImages
from muascc.evaluation import LinkSettings, send_pictures
from muascc.models.adaptive_djscc.codec import load_djscc
from muascc.phy import AWGN
from muascc.simulation.radio_channel import RadioChannel
from muascc.simulation.routes import Incoming, Route, in_batches
from muascc.simulation.seeds import Seeds
from muascc.simulation.send.fading import ImageFading
from muascc.simulation.transport import Framed
from muascc.tasks.built_in import Mse

PICTURES = [data.chelsea()[:64, :64], data.coffee()[:64, :64], data.rocket()[:64, :64]]


def test_a_batch_has_one_key_and_one_size_and_a_large_image_goes_alone():
    items = [("a", (2, 2), 0), ("b", (2, 2), 1), ("a", (2, 2), 2), ("a", (1, 4), 3)]
    items += [("a", (900, 900), 4), ("a", (900, 900), 5)]

    assert list(in_batches(items, "cpu")) == [[0, 2], [1], [3], [4], [5]]


def test_each_image_of_a_batch_has_its_own_snr_and_its_own_loss():
    transceiver = transceiver_of(load_djscc(1 / 6), "cpu")
    images = WholeImages([Sample(str(n), UNLABELLED, image) for n, image in enumerate(PICTURES)])
    together, alone = (Route(lambda: transceiver, [Mse()], images, "cpu") for _ in range(2))
    together.encode(range(3))
    noise = torch.Generator().manual_seed(0)
    batch = []
    for image, snr_db in enumerate([20, -25, 4]):
        symbols = AWGN(snr_db)(alone.signal(image), noise).symbols
        batch.append(Incoming(image, Arrival(symbols, damaged=True, snr_db=snr_db)))

    results = together.receive_batch(batch)

    assert [result.is_lost for result in results] == [False, True, False]
    for result, (image, arrival, _) in zip(results, batch, strict=True):
        assert result.scores == approx(alone.receive(image, arrival).scores)


@pytest.mark.parametrize("gains", [[10], [10, 0.1, 10, 10]])
def test_streams_that_share_no_packets_pay_for_whole_ones_and_fail_alone(gains):
    (qpsk,) = (mode for mode in nr_modes(256, "nr_mcs").modes if mode.mcs == (1, 6))
    streams = [np.random.default_rng(0).bytes(length) for length in (20, 49, 50, 100)]
    channel = RadioChannel(0, np.reshape(gains, (-1, 1, 1, 1)) + 0j, np.random.default_rng(0))

    arrivals = list(Framed(qpsk, 256, streams, 0, shared=False).arrivals(channel, {}))

    for stream, arrival, gain in zip(streams, arrivals, np.resize(gains, 4), strict=True):
        assert arrival.channel_uses == 256 * arrival.packets
        assert arrival.damaged == (gain < 1)
        assert (arrival.signal == stream) == (gain > 1)


@pytest.mark.parametrize("channel", ["rayleigh", "fast-rayleigh", "tdl-c"])
def test_a_repeats_fading_does_not_depend_on_its_batch(channel):
    fading = ImageFading(LinkSettings(channel=channel, repeats=3), Seeds(0, 0))

    three = fading.channel(0, 500, 2, [0, 1, 2]).gains
    last = fading.channel(20, 500, 4, [2]).gains

    assert last[0] == approx(10 * three[2])
    assert three[1] != approx(three[2])


def test_the_repeats_of_a_send_are_decoded_together(tmp_path):
    batch_sizes = []

    class Uncoded(torch.nn.Module):
        def encode(self, images):
            return images + 0j

        def decode(self, symbols, size):
            batch_sizes.append(len(symbols))
            return symbols.real.sigmoid()

    Image.fromarray(PICTURES[0]).save(tmp_path / "a.png")
    settings = LinkSettings(snr_db=[10], bandwidth_ratio=1, repeats=50)

    (row,) = send_pictures([tmp_path], [Uncoded()], settings)

    assert row.sent == batch_sizes[-1] == 50
