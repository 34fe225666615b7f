"""Tell whether a table has the people of an earlier study, from a summary that holds nobody's values.

Each person's values give a place and a sign. The signs are summed by place (a count sketch), several people to a
place, so the sums say next to nothing of any one person. Two studies' sums agree as far as they share people.
"""

import hashlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcaroc.arrays import Floats

_PEOPLE_A_PLACE, _MOST_PLACES = 4, 256
_CLEAR = 4.5  # standard errors


class Fingerprint(NamedTuple):
    digest: str  # of everybody together
    sums: bytes  # one signed byte a place
    share_alike: float  # of the people, whose values somebody else has too

    @classmethod
    def of(cls, values: Floats, counts: Floats) -> "Fingerprint":
        """`values` is (rows, columns), and each row stands for so many people."""
        codes, people = _distinct(values, counts)
        n_places = int(np.clip(len(codes) // _PEOPLE_A_PLACE, 1, _MOST_PLACES))
        share_alike = round(float(people[people > 1].sum() / people.sum()), 2)
        return cls(_digest(codes, people), _sums(codes, n_places).tobytes(), share_alike)

    def is_shared_by(self, values: Floats, counts: Floats) -> bool:
        """Whether these are the same people, or clearly include more of them than chance would make alike."""
        codes, people = _distinct(values, counts)
        if _digest(codes, people) == self.digest:
            return True
        ours = np.frombuffer(self.sums, np.int8).astype(np.float64)
        theirs = _sums(codes, len(ours))
        error = np.sqrt((ours @ ours) * len(codes) / len(ours))
        by_chance = 2 * (self.share_alike + 1 / max(float(ours @ ours), 1)) * people.sum()
        return bool(ours @ theirs > by_chance + _CLEAR * error)


def _distinct(values: Floats, counts: Floats) -> tuple[NDArray[np.uint64], Floats]:
    """A code for each distinct row, and its people. The last digits are left out, as a saved file may change them."""
    codes = np.zeros(len(values), np.uint64)
    for column in values.T:
        digits = (column.astype(np.float64) + 0.0).view(np.uint64)
        codes = _mixed(codes + ((digits + np.uint64(2**27)) >> np.uint64(28)))
    distinct, place = np.unique(codes, return_inverse=True)
    return distinct, np.bincount(place, counts).astype(np.float64)


def _mixed(codes: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function."""
    codes = codes + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        codes = (codes ^ (codes >> np.uint64(shift))) * np.uint64(factor)
    return codes ^ (codes >> np.uint64(31))


def _sums(codes: NDArray[np.uint64], n_places: int) -> NDArray[np.int8]:
    sign = 2.0 * (codes >> np.uint64(63)) - 1
    place = (codes % np.uint64(n_places)).astype(np.int64)
    return np.bincount(place, sign, n_places).clip(-127, 127).astype(np.int8)


def _digest(codes: NDArray[np.uint64], people: Floats) -> str:
    """It is short, so that it cannot confirm a guess at a small study's values."""
    content = codes.astype("<u8").tobytes() + people.astype("<f8").tobytes()
    return hashlib.sha256(content).hexdigest()[:6]
