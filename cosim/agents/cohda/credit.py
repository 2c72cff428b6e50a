"""Termination detection by weight throwing: every message carries a part of 1, and all parts come home at the end."""

from typing import NamedTuple


class Credit(NamedTuple):
    """`numerator` over 2 to the power of `halvings`, which is exact however often it is split."""

    numerator: int = 0
    halvings: int = 0

    def plus(self, other: "Credit") -> "Credit":
        halvings = max(self.halvings, other.halvings)
        count = (self.numerator << halvings - self.halvings) + (other.numerator << halvings - other.halvings)
        spare = min((count & -count).bit_length() - 1, halvings) if count else halvings
        return Credit(count >> spare, halvings - spare)

    def split(self, parts: int) -> list["Credit"]:
        more = (parts - 1).bit_length()
        halvings = self.halvings + more
        return [
            Credit(self.numerator * ((1 << more) - parts + 1), halvings),
            *[Credit(self.numerator, halvings)] * (parts - 1),
        ]


WHOLE = Credit(1)
