"""A random sample of bounded size from a stream of pairs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from xdrift.tracks import Pairs
from xdrift.types import Array


@dataclass
class PairSample:
    """At most ``most`` of the pairs added so far, in their order, whatever the blocks were."""

    most: int
    seed: int = 0
    seen: int = field(default=0, init=False)
    pairs: Pairs = field(init=False)

    def __post_init__(self) -> None:
        self._rng = np.random.default_rng(self.seed)
        self._lots: Array = np.empty(0)

    @classmethod
    def of(cls, blocks: Iterable[Pairs], most: int, seed: int = 0) -> Self:
        """Sample a whole stream."""
        sample = cls(most, seed)
        for block in blocks:
            sample.add(block)
        return sample

    def add(self, block: Pairs) -> None:
        """Give each pair a lot, and keep those with the smallest lots."""
        lots = np.concatenate([self._lots, self._rng.random(len(block))])
        if len(lots) > self.most:
            keep = lots <= np.partition(lots, self.most - 1)[self.most - 1]
        else:
            keep = np.ones(len(lots), bool)
        old, new = map(np.flatnonzero, np.split(keep, [len(self._lots)]))
        earlier = [self.pairs.take(old)] if self.seen else []
        self.pairs = Pairs.concatenate([*earlier, block.take(new)])
        self._lots, self.seen = lots[keep], self.seen + len(block)
