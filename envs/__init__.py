"""The environments' classes, scalar and vector. `gym.make` and `gym.make_vec` give them by id."""

from __future__ import annotations

from .assembly import AssemblyModel
from .environments import ModelEnv, ModelVectorEnv
from .paired.model import PairedModel
from .problems.catalog import DEFAULT_ASSEMBLY_PROBLEM, DEFAULT_PROBLEM, DEFAULT_QUEUE_PROBLEM
from .queue.model import QueueModel

__all__ = [
    "TypeMatingAssemblyEnv",
    "TypeMatingAssemblyVectorEnv",
    "TypeMatingEnv",
    "TypeMatingQueueEnv",
    "TypeMatingQueueVectorEnv",
    "TypeMatingVectorEnv",
]


class TypeMatingEnv(ModelEnv):
    """Each period a left and a right part of random types arrive; decide what to mate.

    Equal types are matched at once. The aim is the highest long-run reward per period.

    ## Observation space
    `Box(-(capacity+1), capacity+1, (T,), float32)`: left minus right parts of each type.
    The stock is the sum of the positive entries, in pairs.

    ## Action space
    `Discrete(T*(T-1) + 2)`:

    | action      | meaning                                             | legal when        |
    |-------------|-----------------------------------------------------|-------------------|
    | 0           | wait                                                | stock <= capacity |
    | 1 .. T(T-1) | mate left `t` with right `u`; `t != u`, row-major   | `n[t] > 0 > n[u]` |
    | last        | mate all stock by the best transportation plan      | stock > 0         |

    An illegal action counts as waiting; over capacity it becomes the legal pair of highest value,
    the lowest on ties. A value outside the action space raises an error.

    ## Reward
    What the action's matings earn, less the holding cost of every part left, plus what the
    arriving parts earn by matching.

    ## Episodes
    They start from empty stock, or from `reset(options={"stock": n})`. They never terminate, and
    `gym.make` truncates them after 1,000 periods. An episode's return leaves the last stock
    unsold, so it understates the gain; `info["stock_value"]` is what that stock would earn.

    ## Info
    `action_mask` (int8; `action_masks()` gives it as bool), and after a step `mating_revenue`,
    `match_revenue`, `holding_cost`, `stock_value`, `illegal_action` and `action_taken`.

    ## Arguments
    - `problem`: a name, a problem file or a `Problem`; `paper-11` by default.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    - `arrivals`: recorded (left type, right type) pairs, as numbers or names, to play in place
      of random ones. Every episode starts at the first and is truncated after the last.
    - `context`: whether an observation ends in the problem's numbers: `values` row by row,
      `left`, `right` and `holding_cost`.
    """

    env_id, default_problem = PairedModel.env_id, DEFAULT_PROBLEM


class TypeMatingQueueEnv(ModelEnv):
    """Each step one part of a random type arrives; decide what to mate or scrap.

    Nothing is mated unless the agent says so. The aim is the highest long-run reward per period,
    and a period is `left_rate + right_rate` steps on average.

    ## Observation space
    `Box(0, capacity + 1, (m + n + 1,), float32)`: the counts of the `m` left types, those of the
    `n` right types, and the turn, which is 1 between the two parts of a paced pair, else 0.

    ## Action space
    `Discrete(1 + m*n + m + n)`:

    | action        | meaning                      | earns                                        |
    |---------------|------------------------------|----------------------------------------------|
    | 0             | wait                         | 0                                            |
    | 1 + t*n + u   | mate left `t` with right `u` | the value; both scraps if they don't fit     |
    | the last m+n  | scrap one part, lefts first  | its scrap; never legal on a paced line       |

    An action is legal when its parts are in stock and, unless the turn is 1, it leaves neither
    side over capacity. An illegal action counts as waiting. Where waiting is illegal it becomes
    the legal action that earns most, the lowest on ties.

    ## Reward
    What the action earns, less the cost of holding the rest: a period's cost over
    `left_rate + right_rate` if timing is random; if paced, all of it at turn 0.

    ## Episodes
    They start from empty stock, or from `reset(options={"stock": observation})`. They never
    terminate, and `gym.make` truncates them after 2,000 steps.

    ## Info
    `action_mask` (int8; `action_masks()` gives it as bool), and after a step `mating_revenue`,
    `scrap_revenue`, `holding_cost`, `illegal_action` and `action_taken`.

    ## Arguments
    - `problem`: a name, a problem file or a `QueueProblem`; `grades3x4` by default.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    - `arrivals`: recorded parts to play in place of random ones, as rows of (side, type) or
      (side, type, time). A side is "left" or "right", or 0 or 1; a type is a number or a name.
      With times, in periods, holding is charged by the time that passed since the part before.
      A paced line takes (left type, right type) pairs instead. Every episode starts at the first
      part and is truncated after the last.
    - `context`: whether an observation ends in the problem's numbers: what each pair earns, row
      by row; 1 for each pair that fits; `left`, `right`, `holding_cost`, `scrap` and both rates.
    """

    env_id, default_problem = QueueModel.env_id, DEFAULT_QUEUE_PROBLEM


class TypeMatingAssemblyEnv(ModelEnv):
    """Parts of K kinds arrive, and may perish; decide which of J recipes to build from them.

    The aim is the highest long-run reward per period. A period has `rate` steps: the highest total
    rate of arrivals in any regime, plus each store's capacity times its highest perish rate. In a
    step at most one part arrives or perishes, and then the regime may switch.

    ## Observation space
    A float32 `Box` that begins with the count of each kind. With regimes that are seen, a 1 in the
    place of the present one follows. With hidden regimes the last change follows instead: `K`
    entries, with 1 for a part that has just arrived or -1 for one that has just perished.

    ## Action space
    `Discrete(1 + J + K)`:

    | action      | meaning                     | earns        |
    |-------------|-----------------------------|--------------|
    | 0           | wait                        | 0            |
    | 1 + j       | build recipe `j`            | `values[j]`  |
    | 1 + J + k   | scrap one part of kind `k`  | `scrap[k]`   |

    An action is legal when its parts are in stock and it leaves no store over capacity. An illegal
    action counts as waiting. Where waiting is illegal it becomes the legal action that earns most,
    the lowest on ties.

    ## Reward
    What the action earns, less a period's cost of holding the rest over `rate`, plus the perish
    value of a part that perishes.

    ## Episodes
    They start from empty stock, in a regime drawn from the stationary distribution, or from
    `reset(options={"stock": observation})`. They never terminate, and `gym.make` truncates them
    after 2,000 steps.

    ## Info
    `action_mask` (int8; `action_masks()` gives it as bool), and after a step `mating_revenue`,
    `scrap_revenue`, `holding_cost`, `perish_revenue`, `illegal_action` and `action_taken`. It never
    tells a hidden regime.

    ## Arguments
    - `problem`: a name, a problem file or an `AssemblyProblem`; `bearing3` by default.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    - `arrivals`: recorded parts to play in place of random ones, one a step: a list of kinds, as
      numbers or names, or rows of (kind, time). With regimes that are seen, each row ends in the
      regime. Holding is charged for the time since the part before, in periods, or else for the
      mean time between parts. Any number of parts may perish, at random, in that time.
    - `context`: whether an observation ends in the problem's numbers: `values`, `rates`,
      `holding_cost`, `scrap`, `perish_rate`, `perish_value` and any `switch_rates`.
    """

    env_id, default_problem = AssemblyModel.env_id, DEFAULT_ASSEMBLY_PROBLEM


class TypeMatingVectorEnv(ModelVectorEnv):
    """`num_envs` lanes of `TypeMatingEnv`; `ModelVectorEnv` describes the arguments."""

    env_id, default_problem = PairedModel.env_id, DEFAULT_PROBLEM


class TypeMatingQueueVectorEnv(ModelVectorEnv):
    """`num_envs` lanes of `TypeMatingQueueEnv`; `ModelVectorEnv` describes the arguments."""

    env_id, default_problem = QueueModel.env_id, DEFAULT_QUEUE_PROBLEM


class TypeMatingAssemblyVectorEnv(ModelVectorEnv):
    """`num_envs` lanes of `TypeMatingAssemblyEnv`; `ModelVectorEnv` describes the arguments."""

    env_id, default_problem = AssemblyModel.env_id, DEFAULT_ASSEMBLY_PROBLEM
