"""Draw a hidden regime, the belief about it, and the stock that a policy keeps, over time.

Try: python examples/regimes.py regimes.png, and add a run folder of ppo-memory on seasons-slow.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

import type_mating as tm

STEPS, SMOOTHING = 1800, 15
BLUE, ORANGE = "#0072b2", "#d55e00"
problem: Any = tm.load_problem("seasons-slow")
periods = np.arange(STEPS) / problem.model.steps_per_period


def play(policy: Any) -> tuple[Any, ...]:
    """The regime, the policy's memory, and the stock of parts A and B at each step."""
    # With one seed both meet the same arrivals and regimes, and the second shows its regime.
    hidden, seen = (
        gym.make("TypeMatingAssembly-v0", problem=each, max_episode_steps=STEPS)
        for each in (problem, problem.informed)
    )
    observation, shown = hidden.reset(seed=0)[0], seen.reset(seed=0)[0]
    memory, rows = policy.initial(1), []
    for _ in range(STEPS):
        (action,), memory = policy.step(observation[None], memory)
        rows.append((shown[-1], memory[0], observation[:2]))
        observation, shown = hidden.step(action)[0], seen.step(action)[0]
    return tuple(map(np.array, zip(*rows, strict=True)))


regimes, beliefs, stock = play(tm.baseline("belief", problem))
stocks = {"belief": stock}
for folder in sys.argv[2:]:
    from type_mating.agents import load_run

    run = load_run(folder)
    stocks[run.algorithm] = play(run.policy)[2]

figure = Figure(figsize=(8, 1.6 * (1 + len(stocks)) + 0.5), layout="constrained")
top, *others = figure.subplots(1 + len(stocks), sharex=True)
top.plot(periods, beliefs, color="black", linewidth=1)
top.set_title("The belief that it is B's season (shaded where it truly is)", loc="left")
for axes, (name, stock) in zip(others, stocks.items(), strict=True):
    for counts, kind, colour in zip(stock.T, "AB", (BLUE, ORANGE), strict=True):
        smooth = np.convolve(counts, np.ones(SMOOTHING) / SMOOTHING)[:STEPS]
        axes.plot(periods, smooth, color=colour, linewidth=1.2, label=f"part {kind}")
    axes.set_title(f"The stock under {name}, averaged over {SMOOTHING} steps", loc="left")
    axes.set(ylabel="parts", ylim=(0, 7))
for axes in (top, *others):
    whole_height = axes.get_xaxis_transform()
    axes.fill_between(periods, regimes, color=ORANGE, alpha=0.12, lw=0, transform=whole_height)
    axes.spines[["top", "right"]].set_visible(False)
top.set(ylabel="chance", xlim=(0, periods[-1]))
others[0].legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, frameon=False)
others[-1].set_xlabel("period")
figure.savefig(sys.argv[1], dpi=130)
