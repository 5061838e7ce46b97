"""Tunes, filters and decimates all channels alike. The block is written in C++."""

from ..channel_python import channel_selector

__all__ = ["channel_selector"]
