"""The options that everything which resamples has in common."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from jcaroc.design.study_design import StudyDesign
from jcaroc.design.weighting import Weighting
from jcaroc.engine.run.routing import check_device
from jcaroc.errors import InputError, UnknownOptionError
from jcaroc.options import MAX_FITS, Pivots, PlanOptions, Scheme, check_choice, check_whole


@dataclass(frozen=True)
class Plan:
    n_resamples: int = 2000
    seed: int = 0
    resampling: Scheme = "multinomial"
    batch: int | None = None
    progress: bool | None = None
    device: str | None = None
    checkpoint: str | os.PathLike[str] | None = None
    pivots: Pivots = "auto"

    def __post_init__(self) -> None:
        for name, least in (("n_resamples", 2), ("seed", 0), ("batch", 1)):
            if name != "batch" or self.batch is not None:
                object.__setattr__(self, name, check_whole(name, getattr(self, name), least))
        check_choice("resampling", self.resampling, Scheme)
        check_choice("pivots", self.pivots, Pivots)
        check_device(self.device, self.pivots)

    @classmethod
    def of(cls, options: PlanOptions) -> "Plan":
        """The plan in a call's further keywords. A mistyped one of the call's own ends up there too."""
        for name in options.keys() - PlanOptions.__annotations__:
            raise UnknownOptionError(name, list(PlanOptions.__annotations__))
        return cls(**options)

    def weighting(self, design: StudyDesign) -> Weighting:
        return Weighting(design, self.seed, self.resampling)

    def within(self, part: str) -> "Plan":
        """Each of several bootstraps keeps its checkpoint in its own folder."""
        folder = self.checkpoint
        return replace(self, checkpoint=None if folder is None else Path(folder) / part)

    def check_size(self, n_levels: int) -> None:
        if int(self.n_resamples) * n_levels > MAX_FITS:
            raise InputError(
                f"{self.n_resamples:,} resamples at {n_levels:,} levels are more than the limit of "
                f"{MAX_FITS:,} fits. Ask for fewer; 2,000 resamples serve most studies."
            )
