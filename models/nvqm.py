"""NVQM (Han et al.): the MOS of stereoscopic video from packet loss and bit rate."""

import math
from typing import Final

LOW_KBPS: Final = 2000.0
HIGH_KBPS: Final = 4000.0
MAX_LOSS_PCT: Final = 10.0

# a1 to a5 of the paper's Table 1.
_COEFFICIENTS: Final = {
    LOW_KBPS: (1.10136, 2.08084, -1.63324, 8.33262, 3000.0),
    HIGH_KBPS: (1.21572, 2.49125, -9.85854, 44.7371, 3000.88),
}


def mos(kbps: float, loss_pct: float) -> float:
    """Interpolates between the two fitted bit rates, and holds the nearer one outside them.

    Each set is evaluated at its own rate only: its denominator crosses zero below 5000 kbit/s, and
    beyond that loss would raise the score.
    """
    share = min(1.0, max(0.0, (kbps - LOW_KBPS) / (HIGH_KBPS - LOW_KBPS)))
    return (1 - share) * _fitted_mos(LOW_KBPS, loss_pct) + share * _fitted_mos(HIGH_KBPS, loss_pct)


def covers(kbps: float, loss_pct: float) -> bool:
    return LOW_KBPS <= kbps <= HIGH_KBPS and loss_pct <= MAX_LOSS_PCT


def _fitted_mos(kbps: float, loss_pct: float) -> float:
    a1, a2, a3, a4, a5 = _COEFFICIENTS[kbps]
    return a1 + a2 * math.exp(-loss_pct / (a3 + a4 * math.exp(-kbps / a5)))
