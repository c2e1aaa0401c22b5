"""One stage's lead fields as a product of small factors, since they are smooth, and alike from fibre to fibre."""

from dataclasses import dataclass

import numpy as np

from feemg.support.arrays import Array


@dataclass(frozen=True)
class Factors:
    """field[template, point, channel] = Σ basis[template, a] ohms[a] shapes[point, b] maps[channel, c] core[c, b, a]"""

    basis: Array | None  # (template, pattern); without it, each template is a pattern
    ohms: Array  # (pattern,)
    shapes: Array  # (point, shape)
    maps: Array | None  # (channel, map); without it, each channel is a map
    core: Array  # (map, shape, pattern)

    @classmethod
    def plain(cls, fields: Array) -> "Factors":
        """From fields (template, point, channel) as they are, in single precision."""
        return cls(
            None,
            np.ones(len(fields), np.float32),
            np.eye(fields.shape[1]),
            None,
            np.ascontiguousarray(fields.T, np.float32),
        )

    def patterns(self) -> Array:
        """(channel, shape, pattern) in single precision."""
        return self._by_channel(np.multiply(self.core, self.ohms, dtype=np.float32))

    def mixed(self, mix: Array) -> Array:
        """(channel, shape, fibre), in the precision of `mix` (fibre, template), which sums templates into fibres."""
        shares, core = (mix if self.basis is None else mix @ self.basis) * self.ohms, self.core
        if self.basis is None:
            used = np.flatnonzero(mix.any(axis=0))
            shares, core = shares[:, used], core[..., used]
        return self._by_channel(np.tensordot(core.astype(mix.dtype), shares, axes=(2, 1)))

    def _by_channel(self, by_map: Array) -> Array:
        return by_map if self.maps is None else np.tensordot(self.maps, by_map, axes=1)
