"""The Zambezi hydropower system of Arnold, Tatjewski and Wołochowicz (1994)."""

from .problem import zambezi

__all__ = ["zambezi"]
