"""The size of stock by which `quadratic` and the informed agents measure counts."""

import math

from type_mating.envs.interface.model import Model

_USUAL_SHARE = 0.55  # the same for every problem
_LEAST_STOCK = 2.0


def typical_stock(model: Model, share: float = _USUAL_SHARE) -> float:
    """The count of one kind of part over which its worth changes much; at least 2.

    A stock of n pairs costs n times what one does, and is used up in about 1 / n of the periods,
    so the best n grows as the square root of a decision's size over the holding cost. This is
    `share` of that root, within the capacity.
    """
    root = math.sqrt(model.unit / (2 * model.part_cost)) if model.part_cost > 0 else math.inf
    return max(min(share * root, model.mechanics.capacity), _LEAST_STOCK)
