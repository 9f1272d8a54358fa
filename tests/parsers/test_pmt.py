"""What a PMT's descriptors say of each component."""

import shutil
import subprocess
import unicodedata

import pytest

from parsers import psi
from parsers.dvb_text import decode_text
from parsers.pmt import read_components
from tests.support.transport_stream import pmt

ENGLISH = b"\x0a\x04eng\0"
COMPONENTS = {
    "mpeg-audio": ((0x03, ENGLISH), ("audio", "mpeg-audio", "eng")),
    "dvb-ac3": ((0x06, ENGLISH, b"\x6a\x02\x80\x42"), ("audio", "ac3", "eng")),
    "dvb-eac3": ((0x06, b"\x7a\x01\0"), ("audio", "eac3", "")),
    "dvb-ac4": ((0x06, b"\x7f\x02\x15\0"), ("audio", "ac4", "")),
    "registered-opus": ((0x06, b"\x05\x04Opus"), ("audio", "opus", "")),
    "atsc-ac3": ((0x81, b"\x81\x03\x08\x28\x05"), ("audio", "ac3", "")),
    "described-by-type": ((0x03, b"\x0a\x04DEU\x03"), ("audio_description", "mpeg-audio", "deu")),
    "described-by-dvb": ((0x11, b"\x7f\x02\x06\x06"), ("audio_description", "aac-latm", "")),
    "main-by-dvb": ((0x11, b"\x7f\x02\x06\x82"), ("audio", "aac-latm", "")),
    "described-by-ac3": ((0x06, b"\x6a\x02\x80\x52"), ("audio_description", "ac3", "")),
    "described-by-atsc": ((0x81, b"\x81\x03\x08\x28\x45"), ("audio_description", "ac3", "")),
    "subtitles": ((0x06, b"\x59\x08fra\x10\0\1\0\1"), ("subtitles", "dvb-subtitles", "fra")),
    "teletext": ((0x06, b"\x56\x05swe\x09\0"), ("teletext", "teletext", "swe")),
    "splices": ((0x86,), ("data", "scte35", "")),
    "private": ((0x06, b"\x0a\x04\0\xff<\0"), ("data", "", "")),
}


def read(section):
    return [(each.kind, each.codec, each.language) for each in read_components(section)]


@pytest.mark.parametrize("name", COMPONENTS)
def test_components(name):
    (stream_type, *descriptors), expected = COMPONENTS[name]
    assert read(pmt([(stream_type, 0x101, *descriptors)])) == [expected]


def test_every_truncation_of_the_descriptors_keeps_the_earlier_components():
    section = pmt([(kind, 0x101 + n, *own) for n, ((kind, *own), _) in enumerate(COMPONENTS.values())])
    for length in range(psi.MIN_SECTION_BYTES, len(section)):
        whole = read(section[:length])[:-1]
        assert whole == read(section)[: len(whole)]


@pytest.mark.skipif(not shutil.which("iconv"), reason="needs iconv")
def test_the_default_character_set_is_iso_6937_as_iconv_has_it():
    text = "Télé ČT Łódź Ærø ¡Año! İşçğ őű ąę Straße ½ ♪ “āž”"
    raw = subprocess.check_output(["iconv", "-f", "utf-8", "-t", "ISO_6937"], input=text.encode())
    assert decode_text(raw) == unicodedata.normalize("NFC", text)
