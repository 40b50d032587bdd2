"""What a finished chain returns, and a checkpoint keeps."""

from __future__ import annotations

from dataclasses import dataclass, field

from miscr.imputation.inspection import Event
from miscr.numerics.arrays import Array


@dataclass(frozen=True)
class ChainResult:
    """A finished chain.

    Attributes:
        values: Each variable's holes, and NaN where it does not apply.
        traces: Their statistics, by sweep.
        coefficients: Under SMC-FCS, each analysis model's drawn coefficients, by sweep.
        unshifted: If there are shifts, the holes as they are without them.
        sampler: The version of the earliest sampler that worked on the chain.
    """

    values: dict[str, Array]
    traces: dict[str, Array]
    events: list[Event]
    coefficients: list[Array] = field(default_factory=list)
    unshifted: dict[str, Array] = field(default_factory=dict)
    sampler: int = 1

    @property
    def sweeps(self) -> int:
        return max((len(trace) for trace in self.traces.values()), default=0)
