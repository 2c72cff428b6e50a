"""Counting lost, repeated and reordered packets by their sequence numbers."""

_MODULUS = 2**32
#: How far back a packet is still recognised. One from further back means that the sender has restarted.
_WINDOW = 1024


class SequenceCounter:
    def __init__(self) -> None:
        self.lost = self.repeated = self.reordered = 0
        self.forget()

    def forget(self) -> None:
        """Take the next packet as the first, and keep the counts."""
        self._newest: int | None = None
        self._missing: set[int] = set()

    def is_newest(self, sequence: int) -> bool:
        """Only the newest packet may be used. One that comes late counts as reordered, and no longer as lost."""
        ahead = 1 if self._newest is None else (sequence - self._newest + _MODULUS // 2) % _MODULUS - _MODULUS // 2
        if self._newest is None or ahead <= -_WINDOW:
            self._newest, self._missing = sequence, set()
            return True
        position = self._newest + ahead
        if ahead > 0:
            self.lost += ahead - 1
            if ahead > 1:
                recent = range(max(self._newest + 1, position - _WINDOW), position)
                self._missing = {each for each in self._missing if each > position - _WINDOW}.union(recent)
            self._newest = position
        elif position in self._missing:
            self._missing.remove(position)
            self.lost, self.reordered = self.lost - 1, self.reordered + 1
        else:
            self.repeated += 1
        return ahead > 0
