"""The families of outcome distributions, by name."""

from mnartest._core.glm.families.base import Family
from mnartest._core.glm.families.binomial import Binomial
from mnartest._core.glm.families.gamma import Gamma
from mnartest._core.glm.families.gaussian import Gaussian
from mnartest._core.glm.families.inverse_gaussian import InverseGaussian
from mnartest._core.glm.families.negative_binomial import NegativeBinomial
from mnartest._core.glm.families.poisson import Poisson

_ALL = (
    Gaussian(),
    Binomial(),
    Poisson(),
    Gamma(),
    InverseGaussian(),
    NegativeBinomial(),
)
FAMILIES: dict[str, Family] = {family.name: family for family in _ALL}
