import numpy as np
import pytest

from muascc.coding.framing import framed_rate, most_packets, pack, unpack

PAYLOADS = [8, 24, 25, 100, 487, 5000]


def streams_of(rng, count=60):
    return [rng.bytes(rng.choice([0, 1, 3, 40, 300])) for _ in range(count)]


@pytest.mark.parametrize("payload", PAYLOADS)
def test_streams_arrive_whole_over_a_clean_link(payload):
    streams = streams_of(np.random.default_rng(payload), 600)
    packets = pack(streams, payload).packets

    arrivals = unpack(packets, np.ones(len(packets), bool), 600)

    assert arrivals == [(stream, len(stream), True) for stream in streams]


@pytest.mark.parametrize("payload", PAYLOADS)
def test_a_loss_costs_only_the_streams_in_that_packet_and_spoils_no_trusted_byte(payload):
    rng = np.random.default_rng(payload)
    streams = streams_of(rng, 600)
    packed = pack(streams, payload)
    passed = rng.random(len(packed.packets)) > min(0.2, payload / 3000)
    received = np.where(passed[:, None], packed.packets, rng.integers(0, 2, packed.packets.shape))

    arrivals = unpack(received.astype(np.uint8), passed, 600)

    spared = [passed[a : b + 1].all() for a, b in zip(packed.first, packed.last, strict=True)]
    assert [arrival.whole for arrival in arrivals] == spared and not all(spared)
    for stream, arrival in zip(streams, arrivals, strict=True):
        assert arrival.data[: arrival.intact] == stream[: arrival.intact]
    assert any(arrival.intact > 0 and not arrival.whole for arrival in arrivals)


@pytest.mark.parametrize("blocklength", [128, 4096])
@pytest.mark.parametrize("uses", [100, 7000])
@pytest.mark.parametrize("size", [8, 75, 2000])
def test_the_framed_rate_is_enough_and_not_much_more(size, uses, blocklength):
    payload = max(24, int(np.ceil(framed_rate(8 * size, uses, blocklength) * blocklength)))

    spent = np.array(pack([bytes(size)] * 300, payload).shares) * blocklength

    assert spent.max() <= uses
    assert size < 2000 or spent.mean() > 0.98 * uses
    assert most_packets(8 * size, payload) * blocklength <= uses


@pytest.mark.parametrize("payload", PAYLOADS)
def test_no_stream_takes_more_packets_than_its_bound(payload):
    streams = streams_of(np.random.default_rng(payload), 600)

    bounds = np.array([most_packets(8 * len(stream), payload) for stream in streams])

    assert (pack(streams, payload).shares <= bounds + 1e-9).all()
