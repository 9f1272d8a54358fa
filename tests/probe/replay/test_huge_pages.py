from probe.process import huge_pages


def test_the_heap_is_moved_only_for_many_streams_and_ever_more_rarely(monkeypatch):
    mover, moves = huge_pages.HugePages(), []
    monkeypatch.setattr(huge_pages, "_collapse_heap", lambda: moves.append(megabytes))
    for megabytes in range(16, 600, 16):
        mover.follow(megabytes << 20, 10 if megabytes < 64 else 200)
    assert moves == [64, 128, 256, 512]


def test_the_move_covers_the_heap_and_keeps_its_content():
    block = bytes(range(256)) * (32 << 10)
    assert any(start <= id(block) + len(block) // 2 < end for start, end in huge_pages._heap_ranges())
    huge_pages.HugePages().follow(1 << 30, 200)
    assert block == bytes(range(256)) * (32 << 10)
