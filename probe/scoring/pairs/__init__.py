"""Texture plus depth: joins the halves of each configured pair and scores the synthesized view."""

from probe.scoring.pairs.pairing import Pairing

__all__ = ["Pairing"]
