"""CSV: every record type under one header, told apart by the `type` column."""

import csv
import io
import math
from collections.abc import Sequence
from typing import BinaryIO, get_args

from msgspec.structs import astuple

from probe.common.text import printable
from probe.records import Record

RECORD_TYPES: tuple[type[Record], ...] = get_args(Record)
# Programs read these by position, so they keep their places and newer fields follow them.
_RELEASED_COLUMNS = """
    type schema probe time stream gop part duration_s codec width height fps bitrate_kbps qp stereo
    pattern frames slices_per_frame frames_lost frames_hit frames_damaged packets packets_lost
    packets_lost_i packets_lost_p packets_lost_b loss_pct mean_burst_length jitter_ms loss_pct_i
    loss_pct_p loss_pct_b bytes_i bytes_p bytes_b lost_bytes lost_bytes_i lost_bytes_p lost_bytes_b
    affected_frame_rate damaged_area cc_errors ts_errors_p1 ts_errors_p2 mdi_df_ms mdi_mlr psnr_db
    psnr_low_db psnr_high_db ssim target target_value dmos mos_g1070 g1070_set mos_nvqm mos mos_coding
    flags frame_states frame_bytes name final start_time src sport dst dport ssrc pid carriage
    duplicates reordered late malformed restarts repair_packets max_burst_length errored_seconds
    ts_sync_losses ts_sync_byte_errors ts_pat_errors ts_pmt_errors ts_pid_errors ts_transport_errors
    ts_crc_errors ts_pcr_repetition_errors ts_pcr_discontinuity_errors ts_pts_errors ts_cat_errors
    frames_i frames_p frames_b gops layers layer_packets layer_packets_lost mos_min id rule severity
    state value threshold message texture depth scheme video_packets skipped skipped_by_reason
    capture_drops streams
"""
_FIELDS = [name for kind in RECORD_TYPES for name in kind.__struct_fields__]
COLUMNS = tuple(dict.fromkeys([*_RELEASED_COLUMNS.split(), *_FIELDS]))
_POSITIONS = {kind: [COLUMNS.index(name) for name in kind.__struct_fields__] for kind in RECORD_TYPES}

_UNKNOWN_ITEM = "null"  # in a list, where nothing at all would shift the items after it

# Some spreadsheets also take the full-width forms.
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def safe_cell(text: str) -> str:
    """`text` on one line, and with an apostrophe wherever a spreadsheet could start a formula.

    That includes after a semicolon, the separator that spreadsheets assume in much of Europe.
    """
    pieces = printable(text).split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(_FORMULA_STARTS) else p for p in pieces)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str):
        return safe_cell(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, list):
        return safe_cell(" ".join(_UNKNOWN_ITEM if item is None else str(item) for item in value))
    if isinstance(value, dict):
        return safe_cell(" ".join(f"{key}={count}" for key, count in value.items()))
    return value


def _row(record: Record) -> list[object]:
    row: list[object] = [None] * len(COLUMNS)
    row[0] = record.type
    for position, value in zip(_POSITIONS[type(record)], astuple(record), strict=True):
        if value is not None:
            row[position] = _cell(value)
    return row


class CsvOutput:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._has_header = False

    def write(self, records: Sequence[Record]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._has_header:
            writer.writerow(COLUMNS)
            self._has_header = True
        writer.writerows(map(_row, records))
        self._file.write(text.getvalue().encode())
        self._file.flush()

    def close(self) -> None:
        self.write(())
