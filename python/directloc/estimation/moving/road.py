"""The likelihood of a place given all looks, each of which is either clear or blocked.

Along the road the way to the source is clear for a stretch, and then blocked for one. A blocked
look hears a wall, whose image of the source is as steady as the real one for as long as the wall
lasts. So a bearing that holds is by itself no sign of a transmitter, and a whole blocked stretch
weighs no more than one wrong bearing.
"""

from collections.abc import Sequence

import numpy as np

from ...directloc_python import kernels
from .looks import Looks
from .tables import Tables

USUALLY_BLOCKED, _BLOCKED_ON_A_MAST = 0.35, 0.1
# The usual share counts as much as a way of so many lengths of a look, and one look as at most so
# many. The share that is learnt stays within these.
_USUAL_WAY, _LONGEST_STEP, _BLOCKED_SHARES = 60, 10, (0.05, 0.45)
# In lengths of a look: the mean blocked stretch, and the mean way along one wall, which is less.
_BLOCKED_LOOKS, _WALL_LOOKS = 18, 15
# Of clear looks, those that point elsewhere.
_STRAY = 0.02
# A look has no one bearing of a source that is within so many of its lengths.
_NEAR = 1.5


class Road:
    """The looks as they are now.

    `moves` has an entry for each site, and `blocked_share` is that of the way.
    """

    def __init__(
        self, looks: Looks, tables: Tables, moves: Sequence[bool], blocked_share: float
    ) -> None:
        tables.fit_walls()
        self.slots = slots = looks.order
        self.sites, self.places = looks.sites[slots], looks.places[slots]
        self.headings, self.information = looks.headings[slots], tables.information[slots]
        self.tables, self.look_metres, self.is_steep = tables, looks.metres, tables.rows > 1
        odometers = looks.odometers[slots]
        self.steps = np.full(len(slots), np.inf)
        """From the look before, in lengths of a look."""
        same_site = self.sites[1:] == self.sites[:-1]
        self.steps[1:][same_site] = abs(odometers[1:] - odometers[:-1])[same_site] / looks.metres
        blocked = np.where(np.array(moves)[self.sites], blocked_share, _BLOCKED_ON_A_MAST)
        steps = self.steps + 0.1
        changed = 1 - np.exp(-steps / (_BLOCKED_LOOKS * (1 - blocked)))
        changes = [1 - changed * blocked, changed * (1 - blocked), np.exp(-steps / _WALL_LOOKS)]
        self.chain = kernels.Road(
            tables.densities, tables.walls, slots, self.places,
            np.array(changes, np.float32).T, _STRAY, _NEAR * looks.metres,
        )  # fmt: skip

    def __len__(self) -> int:
        return len(self.slots)

    def blocked_share(self, clear: np.ndarray) -> float:
        """Of the way, given each look's chance of being clear."""
        ways = np.where(np.isinf(self.steps), 0, np.minimum(self.steps, _LONGEST_STEP))
        share = (_USUAL_WAY * USUALLY_BLOCKED + ways @ (1 - clear)) / (_USUAL_WAY + ways.sum())
        return min(max(float(share), _BLOCKED_SHARES[0]), _BLOCKED_SHARES[1])
