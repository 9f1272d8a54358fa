"""The caveats that the models add to a record."""

from typing import Final

from probe.records import GopRecord

OUTSIDE_MODEL_RANGE: Final = "outside_model_range"  # of any model, so most streams have it for G.1070
DAMAGE_EXTRAPOLATED: Final = "damage_extrapolated"  # of the model behind psnr_db, ssim and mos
CODING_ASSUMED: Final = "coding_assumed"


def add_flag(record: GopRecord, flag: str) -> None:
    if flag not in record.flags:
        record.flags = [*record.flags, flag]  # the list may be shared with the measured GOP
