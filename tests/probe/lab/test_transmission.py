"""The lab's sender and receiver, checked against libavcodec, libavformat and dpkt."""

import subprocess
from functools import cache

import av
import dpkt
import numpy as np
import pytest

from probe.errors import InputError, ProbeError
from probe.lab.transmission.encode import DECODERS, VPX, EncoderSettings, encode
from probe.lab.transmission.packetise import (
    CARRIAGES,
    Flow,
    PacketSettings,
    carriages_of,
    ethernet_packets,
    nal_units,
    packetise,
    timeline,
)
from probe.lab.transmission.receiver import Decoded, access_units, decode, shown
from probe.lab.transmission.scenes import interlace
from probe.lab.transmission.sources import synthetic_pictures

SHAPE = (96, 128)
PATHS = [(codec, carriage) for codec in DECODERS for carriage in carriages_of(codec)]


@cache
def video(codec="h264", **settings):
    return encode(synthetic_pictures(128, 96, 24), EncoderSettings(codec=codec, gop=12, crf=16, **settings))


def decoded_directly(encoded):
    decoder = av.CodecContext.create(DECODERS[encoded.codec], "r")
    packets = [*(av.Packet(unit.data) for unit in encoded.units), None]
    return [frame for packet in packets for frame in decoder.decode(packet)]


def screen(encoded, settings, is_lost=lambda datagram: False):
    datagrams = packetise(encoded, settings)
    payloads = [datagram.payload for datagram in datagrams if not is_lost(datagram)]
    pictures = decode(payloads, settings.carriage, encoded.codec)
    return list(shown(pictures, timeline(encoded, settings, datagrams), SHAPE))


@pytest.mark.parametrize("codec", DECODERS)
def test_frame_kinds_are_the_decoders(codec):
    in_display_order = sorted(video(codec).units, key=lambda unit: unit.pts)
    kinds = [" IPB"[frame.pict_type] for frame in decoded_directly(video(codec))]
    assert [unit.kind for unit in in_display_order] == kinds
    assert set(kinds) == set("IP" if codec in VPX else "IPB")


def test_slice_settings_and_forced_key_frames_reach_the_encoder():
    def slices(unit):
        return [nal for nal in nal_units(unit.data) if nal[0] & 0x1F in (1, 5)]

    assert {len(slices(unit)) for unit in video(slices=3).units} == {3}
    assert max(len(nal) for unit in video(slice_max_bytes=700).units for nal in slices(unit)) <= 700
    assert [unit.pts for unit in video(forced_key_frames=(5,)).units if unit.is_key] == [0, 5, 17]


def test_a_refusal_by_the_encoder_is_one_clear_error():
    with pytest.raises(ProbeError, match="libx264 refused"):
        video(preset="no-such-preset")


@pytest.mark.parametrize(("codec", "carriage"), PATHS)
def test_without_loss_the_receiver_shows_what_the_decoder_gives(codec, carriage):
    settings = PacketSettings(carriage=carriage, max_payload=300, audio=True, first_timestamp=2**32 - 9000)
    expected = [frame.to_ndarray()[: SHAPE[0]] for frame in decoded_directly(video(codec))]
    assert np.array_equal(screen(video(codec), settings), expected)


@pytest.mark.parametrize("carriage", CARRIAGES)
def test_datagrams_account_for_every_video_byte(carriage):
    datagrams = packetise(video(), PacketSettings(carriage=carriage, audio=True, mux_rate_kbps=2000))
    delimiter = 6  # libavformat adds one to each access unit
    for index, unit in enumerate(video().units):
        size = sum(map(len, nal_units(unit.data))) if carriage == "rtp" else len(unit.data) + delimiter
        assert sum(datagram.video_bytes.get(index, 0) for datagram in datagrams) == size
    times = [datagram.time_ns for datagram in datagrams]
    assert times == sorted(times)


def test_mpeg2_is_refused_in_plain_rtp():
    with pytest.raises(InputError, match="transport stream"):
        packetise(video("mpeg2"), PacketSettings())


@pytest.mark.parametrize("flow", [Flow(), Flow("2001:db8::1", 1, "ff0e::1", 2)])
def test_dpkt_reads_the_ethernet_packets(flow):
    datagrams = packetise(video(), PacketSettings(first_sequence=65535))
    udp = [dpkt.ethernet.Ethernet(packet).data.data for packet, _ in ethernet_packets(datagrams, flow)]
    assert [(each.dport, each.data) for each in udp] == [(flow.dport, each.payload) for each in datagrams]
    assert [dpkt.rtp.RTP(each.data).seq for each in udp[:2]] == [65535, 0]


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_nal_unit_that_lost_any_fragment_is_withheld(codec):
    datagrams = packetise(video(codec), PacketSettings(max_payload=200, aggregate=False))
    first_frame = [each.payload for each in datagrams if 0 in each.video_bytes]
    sent = nal_units(video(codec).units[0].data)
    for missing in range(len(first_frame)):
        [(_, data)] = access_units(first_frame[:missing] + first_frame[missing + 1 :], codec)
        received = nal_units(data)
        assert len(received) == len(sent) - 1
        assert set(received) < set(sent)


@pytest.mark.parametrize("codec", VPX)
def test_a_vpx_frame_that_lost_any_packet_is_withheld(codec):
    datagrams = packetise(video(codec), PacketSettings(max_payload=200))
    assert max(len(each.payload) for each in datagrams) == 12 + 200
    others = [unit.data for unit in video(codec).units[1:]]
    for missing in (at for at, each in enumerate(datagrams) if 0 in each.video_bytes):
        payloads = [each.payload for at, each in enumerate(datagrams) if at != missing]
        assert [data for _, data in access_units(payloads, codec)] == others


@pytest.mark.parametrize("codec", VPX)
def test_gstreamer_reads_our_vpx_packets_and_we_read_its_own(codec, tmp_path):
    datagrams = packetise(video(codec), PacketSettings(max_payload=300))
    (tmp_path / "ours").write_bytes(
        b"".join(len(each.payload).to_bytes(2) + each.payload for each in datagrams)
    )
    pipeline = (
        "filesrc location=ours ! application/x-rtp-stream,media=video,clock-rate=90000,"
        f"encoding-name={codec.upper()} ! rtpstreamdepay ! rtp{codec}depay ! "
        f"rtp{codec}pay mtu=250 picture-id-mode=7-bit ! rtpstreampay ! filesink location=theirs"
    )
    subprocess.run(["gst-launch-1.0", "-q", *pipeline.split()], cwd=tmp_path, check=True, timeout=60)
    with (tmp_path / "theirs").open("rb") as file:
        theirs = [file.read(int.from_bytes(length)) for length in iter(lambda: file.read(2), b"")]
    assert [data for _, data in access_units(theirs, codec)] == [unit.data for unit in video(codec).units]


def test_openh264_gives_the_slices_and_key_frames_asked_for():
    encoded = encode(synthetic_pictures(320, 180, 24), EncoderSettings(gop=12, slices=3, openh264=True))
    assert encoded.pattern == "".join(" IPB"[frame.pict_type] for frame in decoded_directly(encoded))
    assert encoded.pattern == ("I" + "P" * 11) * 2
    assert {sum(nal[0] & 0x1F in (1, 5) for nal in nal_units(unit.data)) for unit in encoded.units} == {3}
    assert b"x264" not in encoded.units[0].data


@pytest.mark.parametrize("codec", ["h264", "mpeg2"])
def test_interlaced_pictures_hold_two_moments_and_are_coded_as_such(codec):
    first, second = synthetic_pictures(128, 96, 2)
    [woven] = interlace(iter([first.copy(), second]))
    assert np.array_equal(woven[:96:2], first[:96:2]) and np.array_equal(woven[1:96:2], second[1:96:2])
    assert all(frame.interlaced_frame for frame in decoded_directly(video(codec, interlaced=True)))


def test_a_missing_frame_repeats_the_last_one_shown():
    index = video().pattern.index("B")
    slot = video().units[index].pts
    clean = screen(video(), PacketSettings())
    lossy = screen(video(), PacketSettings(), lambda datagram: index in datagram.video_bytes)
    assert np.array_equal(lossy, [*clean[:slot], clean[slot - 1], *clean[slot + 1 :]])


def test_pictures_without_a_stamp_follow_the_one_before_and_the_screen_starts_grey():
    pictures = [
        Decoded(pts, np.full(SHAPE, level, np.uint8), None) for pts, level in ((10, 1), (None, 2), (40, 3))
    ]
    assert [luma[0, 0] for luma in shown(pictures, [0, 10, 20, 30, 40], SHAPE)] == [128, 1, 2, 2, 3]
