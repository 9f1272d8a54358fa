"""M3U and CSV lists as players, providers and spreadsheets write them."""

import pytest

from probe.config import expand, read_settings
from probe.config.channels.address import parse_address
from probe.config.channels.file import MAX_BYTES, MAX_CHANNELS, parse_channel_list
from probe.daemon.channel_input import wanted_addresses

TWO = [("Télé 1, HD", "239.1.1.1:5004"), ("Sport", "239.1.1.2:1234")]


def read(text, **options):
    channels, notes = parse_channel_list(text if isinstance(text, bytes) else text.encode(), **options)
    return [(each.name, str(each.address)) for each in channels], [f"{n.line}: {n.text}" for n in notes]


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("udp://@239.1.1.1:1234", "239.1.1.1:1234"),
        ("RTP://239.1.1.1:5004/", "239.1.1.1:5004"),
        ("udp://@239.1.1.1", "239.1.1.1:1234"),
        ("udp://@:1234", ":1234"),
        ("udp://0.0.0.0:1234", ":1234"),
        ("udp://@[FF15::1]:1234", "[ff15::1]:1234"),
        ("239.001.001.010:5004", "239.1.1.10:5004"),
        ("rtp://192.0.2.7@232.1.1.1:5004", "192.0.2.7@232.1.1.1:5004"),
        ("udp://192.0.2.7:4000@232.1.1.1:5004", "192.0.2.7@232.1.1.1:5004"),
        (
            "udp://232.1.1.1:5004?pkt_size=1316&sources=192.0.2.7,192.0.2.8",
            "192.0.2.7,192.0.2.8@232.1.1.1:5004",
        ),
        ("udp://239.1.1.1:5004?localaddr=192.0.2.1", "239.1.1.1:5004"),
        ("udp://eth0.100@239.1.1.1:5004", "239.1.1.1:5004"),
        ("rtp://239.1.1.1:5004$backup", "239.1.1.1:5004"),
        ("http://192.0.2.1:4022/udp/239.1.1.1:1234", "239.1.1.1:1234"),
        ("http://router.example/rtp/239.1.1.1^1234/", "239.1.1.1:1234"),
        ("http://router.example/udp/239.1.1.1%4000", "239.1.1.1:4000"),
        ("http://router.example/udp/239.1.1.1%3A1234|User-Agent=x", "239.1.1.1:1234"),
        ("http://router.example/udp/192.0.2.7@232.1.1.1:1234", "192.0.2.7@232.1.1.1:1234"),
    ],
)
def test_addresses(text, meaning):
    assert str(parse_address(text)) == meaning


PLAYLIST = """#EXTM3U x-tvg-url="http://epg.example/a.xml"
#EXTINF:-1 tvg-id="one" tvg-name="other" group-title="News, local",Télé 1, HD
#EXTGRP:News
#EXTVLCOPT:network-caching=1000

rtp://@239.1.1.1:5004
#EXTINF:0 tvg-name="Sport" tvg-chno=2,
udp://@239.1.1.2:1234
"""


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_playlist_in_any_unicode_with_any_line_ends(encoding, line_end):
    assert read(PLAYLIST.replace("\n", line_end).encode(encoding)) == (TWO, [])


@pytest.mark.parametrize(
    ("info", "name"),
    [
        ("#EXTINF:,,News", "News"),
        ("#extinf:-1 , News 24 ", "News 24"),
        ("#EXTINF:-1 News", "News"),
        ("#EXTINF:-1,E=M6", "E=M6"),
        ('#EXTINF:-1,tvg-id="a" group-title="b",News', "News"),
        ('#EXTINF:-1 group-title="b,News', "News"),
        ("#EXTINF:-1 tvg-name='Al, Bo',", "Al, Bo"),
        ("#EXTINF:-1,Te\u0301le\u0301\xa01", "Télé 1"),
        ("#EXTINF:-1,", ""),
    ],
)
def test_titles(info, name):
    assert read(f"{info}\nudp://@239.1.1.1:1") == ([(name, "239.1.1.1:1")], [])


def test_lines_that_cannot_be_used_are_listed_with_their_numbers_and_no_password():
    lines = [
        *("#EXTINF:-1,Web", "http://tv.example/live/me/hunter2/1.m3u8"),
        "#EXTINF:-1,Orphan",
        *("#EXTINF:-1,Typo", "udp://@239.1.1.300:1234"),
        *('#EXTINF:-1 radio="true",Radio', "udp://@239.1.1.9:1234"),
        *("#EXTINF:-1,News", "udp://@239.1.1.1:1234"),
        *("#EXTINF:-1,Again", "rtp://239.1.1.1:1234"),
        *("#EXTINF:-1,News", "udp://@239.1.1.2:1234"),
        "udp://me:hunter2@239.1.1.3:1234",
        "udp://@239.1.1.4:70000",
    ]
    assert read("\n".join(lines)) == (
        [("News", "239.1.1.1:1234"), ("News 239.1.1.2:1234", "239.1.1.2:1234")],
        [
            "2: 'Web' is not used: http:// is not a UDP, RTP or udpxy address",
            "3: 'Orphan' is not used: no address follows it",
            "5: 'Typo' is not used: '239.1.1.300' is not an IP address",
            "7: 'Radio' is not used: it is marked as radio, and the probe watches video",
            "11: 'Again' is not used: line 9 has the same address",
            "13: line 9 has that name, so this one is 'News 239.1.1.2:1234'",
            "14: not used: its source is not an IP address",
            "15: not used: '70000' is not a port from 1 to 65535",
        ],
    )


@pytest.mark.parametrize(
    "text",
    [
        'name,url\n"Télé 1, HD",rtp://@239.1.1.1:5004\nSport,udp://@239.1.1.2:1234',
        "sep=;\r\nChannel Name;Multicast IP;UDP Port\r\n"
        "Télé 1, HD;239.1.1.1;5004\r\nSport;239.1.1.2;1234\r\n",
        "Line-up, March\t\t\n\t\t\nPort\tGROUP\tName\n"
        "5004.00\t239.1.1.1\tTélé 1, HD\n1,234\t239.1.1.2\tSport\n\t\t",
        '1,"Télé 1, HD",239.1.1.1,5004\n2,Sport,239.1.1.2,1234',
        "239.1.1.1:5004;Télé 1, HD\n239.1.1.2:1234;Sport",
        "Channel|Group|Service|Encoder|Address|Source\n1|News|Télé 1, HD|192.0.2.1|239.1.1.1:5004|Satellite\n"
        "2|Games|Sport|192.0.2.2|239.1.1.2:1234|Fibre",
        '# ours\nname , ip , port\n "Télé 1, HD", 239.1.1.1, ="5004"\n'
        "name , ip , port\nSport , 239.1.1.2 ,'1234",
        'Programme,IP,Port\n"Télé 1, HD",239.1.1.1,5.004E+03\nSport,239.1.1.2,\uff11\uff12\uff13\uff14',
        "Name;Adresse;Anschluss-Port\nTélé 1, HD;239.1.1.1;5.004\nSport;239.1.1.2;1 234",
    ],
)
def test_sheets(text):
    assert read(text) == (TWO, [])


def test_a_sheets_further_columns_and_its_bad_rows():
    channels, notes = parse_channel_list(
        b"Name,Source IP,Group,Port,Service ID,Expected,Backup\n"
        b'"Two\nlines",192.0.2.7,232.1.1.1,5004,101,no,232.2.1.1\n'
        b"B,-,239.1.1.2,5004,,,\n"
        b"C,,239.1.1.3,5.00E+03,,,\n"
        b"D,,239.1.1.4:1,2,,,\n"
        b"Total,,,,,,\n"
    )
    assert [(each.name, str(each.address), each.programme, each.expected) for each in channels] == [
        ("Two lines", "192.0.2.7@232.1.1.1:5004", 101, False),
        ("B", "239.1.1.2:5004", None, True),
    ]
    assert [note.line for note in notes] == [2, 5, 6, 7]
    assert "column 7 holds groups too" in notes[0].text


def test_a_missing_quotation_mark_does_not_swallow_channels_in_silence():
    channels, notes = read('name,url\nA,239.1.1.1:1\n"B,239.1.1.2:1\nC,239.1.1.3:1\n')
    assert channels == [("A", "239.1.1.1:1")]
    assert any(note.startswith("3:") and "quotation mark" in note for note in notes)


def test_code_pages_are_declared_given_or_openly_assumed():
    russian = "#EXTINF:-1,Первый\nudp://@239.1.1.1:1".encode("cp1251")
    right = ([("Первый", "239.1.1.1:1")], [])
    assert read(russian, encoding="cp1251") == read(b"#EXTENC: Windows-1251\n" + russian) == right
    with pytest.raises(ValueError, match=r"line 1: byte 0xCF is not UTF-8.*--channels-encoding"):
        read(russian)
    channels, (note,) = read(PLAYLIST.encode("cp1252"))
    assert channels == TWO
    assert note.startswith("2: byte 0xE9 is not UTF-8, so the list is read as Windows-1252")


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"name,genre\nNews,talk", "no column holds addresses"),
        (b"#EXTM3U\n#EXTINF:4,\nsegment1.ts", "no channel that can be used; line 3"),
        (b"#" * (MAX_BYTES + 1), "at most 16 MiB"),
        (
            "".join(f"#EXTINF:0,\nudp://@:{n + 1}\n" for n in range(MAX_CHANNELS + 1)).encode(),
            "at most 10,000",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_list_that_gives_nothing_is_refused(data, reason):
    with pytest.raises(ValueError, match=reason):
        parse_channel_list(data)


@pytest.fixture
def live(tmp_path):
    def config_for(playlist, settings=""):
        (tmp_path / "list.m3u").write_text(playlist)
        (tmp_path / "probe.yaml").write_text(f"channels: list.m3u\n{settings}")
        return expand(read_settings(tmp_path / "probe.yaml"), live=True)

    return config_for


def test_only_run_expects_the_channels(live, load):
    assert [entry.expected for entry in live(PLAYLIST).streams] == [True, True]
    assert [(entry.name, entry.expected) for entry in load("channels: list.m3u").streams] == [
        ("Télé 1, HD", False),
        ("Sport", False),
    ]


def test_written_entries_come_first_and_can_excuse_a_channel(live):
    settings = (
        "streams:\n- {match: {dport: 1234}, expected: false}\n"
        "- {match: {dst: 239.0.0.0/8}, alerts: {stream_missing: {hold_s: 1min}}}"
    )
    *_, news, sport = live(PLAYLIST, settings).streams
    assert (news.expected, sport.expected, news.alerts["stream_missing"].hold_s) == (True, False, 60)


def test_the_second_leg_of_a_dual_path_is_joined_but_not_missed(live):
    config = live(PLAYLIST, "dual_paths: [{name: both, legs: [{dst: 239.1.1.1}, {dst: 239.1.1.2}]}]")
    assert [(entry.name, entry.expected) for entry in config.streams[-2:]] == [
        ("both", True),
        ("both", False),
    ]
    assert len(wanted_addresses(config)) == 2


def test_no_packet_is_received_twice(live):
    playlist = (
        "#EXTVLCOPT:program=1\nudp://@239.1.1.1:1\n#EXTVLCOPT:program=2\nudp://192.0.2.1@239.1.1.1:1\n"
        "udp://192.0.2.1@232.1.1.1:1\nudp://192.0.2.2@232.1.1.1:1\n"
        "udp://@239.1.1.2:1\nudp://@:2\nudp://127.0.0.1:2"
    )
    config = live(playlist, "capture: {listen: 'udp://239.1.1.2:1', join_on: eth1}")
    assert [entry.match.programme for entry in config.streams[:3]] == [1, 2, None]
    assert list(map(str, wanted_addresses(config))) == [
        "udp://239.1.1.1:1?interface=eth1",
        "udp://192.0.2.1,192.0.2.2@232.1.1.1:1?interface=eth1",
        "udp://0.0.0.0:2",
    ]
    assert wanted_addresses(live(playlist, "capture: {interfaces: eth1}")) == []


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("A;239.1.1.1:5004;4000", "239.1.1.1:5004"),
        ("Name,Group,Bit rate\nA,239.1.1.1,4000", "239.1.1.1"),
        ("Name,Group,Source port,Port\nA,239.1.1.1,4000,5004", "239.1.1.1:5004"),
        ("Name,Group,Transport,Port\nA,239.1.1.1,RTP,5004", "239.1.1.1:5004"),
        ("Name,Main source,Main group,Main port\nA,192.0.2.7,232.1.1.1,5004", "192.0.2.7@232.1.1.1:5004"),
    ],
)
def test_other_numbers_are_not_taken_for_the_port(text, address):
    assert read(text) == ([("A", address)], [])


def test_programme_numbers_with_an_exponent_are_read_or_reported_as_rounded():
    channels, notes = parse_channel_list(b"url,programme\nudp://@:1,7E+00\nudp://@:2,1E+03")
    assert ([each.programme for each in channels], [note.line for note in notes]) == ([7], [3])
