import itertools

import pytest

from probe.common.events import StreamIdentity
from probe.config.matching import Match, MatchIndex


def stream(dst="239.1.1.1", dport=5004, **fields):
    return StreamIdentity(stream="a", dst=dst, dport=dport, **fields)


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("dst: 239.1.0.0/16", stream("239.1.255.255"), stream("239.2.0.0")),
        ("dst: 239.1.1.7/255.255.255.0", stream("239.1.1.0"), stream("ff15::1")),
        ("dst: 239.1.1.1/32", stream(), stream("239.1.1.2")),
        ("dst: FF15::/16", stream("ff15::1"), stream(None)),
        ("src: 192.0.2.0/24", stream(src="192.0.2.7"), stream(src="192.0.3.7")),
        ("dport: 5000-5004", stream(dport=5004), stream(dport=5005)),
        ("dport: 5004 .. 5010", stream(dport=5004), stream(dport=5003)),
        ("dport: 0-65535", stream(), stream(dport=None)),
        ("programme: 101", stream(programme=101), stream(programme=102)),
        ("program: 0x65", stream(programme=101), stream()),
    ],
)
def test_networks_ranges_and_programmes(load, text, inside, outside):
    match = load(f"streams:\n- match:\n    {text}").streams[0].match
    assert (match.matches(inside), match.matches(outside)) == (True, False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dst: 239.1.0.0/33", "or a network such as"),
        ("dport: 5010-5000", "from a low port to a high one"),
        ("dport: 5000-70000", "up to 65535"),
        ("dport: five", "or a range such as 5000-5010"),
    ],
)
def test_wrong_networks_and_ranges(error, text, expected):
    assert expected in error(f"streams:\n- match:\n    {text}")


def test_the_index_agrees_with_trying_every_match_in_order():
    choices = (["239.1.1.1", None, "239.1.0.0/16", "239.2.2.2"], ["5000-5010", 5004, None, 1], [None, 7])
    matches = [Match(dst=d, dport=p, programme=n) for d, p, n in itertools.product(*choices)]
    index = MatchIndex((match, match) for match in matches)
    for dst, dport, number in itertools.product(
        ["239.1.1.1", "239.1.9.9", None], [5004, 5006, None], [7, None]
    ):
        identity = stream(dst, dport, programme=number)
        assert index.matching(identity) == [match for match in matches if match.matches(identity)] != []


def test_one_of_a_thousand_groups_is_found_without_trying_the_others(monkeypatch):
    index = MatchIndex((Match(dst=f"239.1.{n // 250}.{n % 250}", dport=5004), n) for n in range(1000))
    tried, matches = [], Match.matches
    monkeypatch.setattr(
        Match, "matches", lambda self, identity: tried.append(self) or matches(self, identity)
    )
    assert (index.matching(stream("239.1.3.249")), len(tried)) == ([999], 1)


def test_the_index_says_when_a_name_waits_for_the_programme_number():
    index = MatchIndex([(Match(dst="239.1.1.1", programme=7), "seven"), (Match(dst="239.1.1.2"), "other")])
    asked = [stream(), stream(programme=8), stream("239.1.1.2")]
    assert [index.needs_programme(identity) for identity in asked] == [True, False, False]
