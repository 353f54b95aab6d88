"""Growth curves fitted to ages and lengths alone, and the yield per recruit that follows."""

from caa.growth._fit import fit
from caa.growth._result import GrowthFit
from caa.growth._yield import YieldPerRecruit

__all__ = ["GrowthFit", "YieldPerRecruit", "fit"]
