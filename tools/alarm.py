"""How soon the station's alarm notices a shift, and how often it is false, on simulated sides.

    python tools/alarm.py [FIRST_SEED [PAST_PARTS]]

Each seed draws a past for the chart to be fitted on, and 20,000 parts more. Those are charted as
they are, and again with a shift of twice the side's standard deviation that begins at a random
part. The constants of the chart were chosen on the seeds from 1000. Beside it stands the simplest
chart, which is raised by any one reading more than three deviations from the mean.
"""

import sys

import numpy as np

from type_mating.plant.station.alarm import Chart

SEEDS, PARTS, TOOL_LIFE = 200, 20_000, 300


def steady(random, count):
    return random.normal(0, 3, count)


def wear(random, count):
    """Growth of 8 µm over a tool's life of 240 to 360 parts, and noise of 1 µm."""
    lives = random.integers(0.8 * TOOL_LIFE, 1.2 * TOOL_LIFE, count // 200 + 3)
    worn = np.concatenate([np.linspace(0, 8, life) for life in lives])
    return worn[random.integers(lives[0]) :][:count] + random.normal(0, 1, count)


def lots(random, count):
    """Lots of 50 whose means vary by 1.5 µm, and 2 µm within a lot."""
    return random.normal(0, 1.5, count // 50 + 1).repeat(50)[:count] + random.normal(0, 2, count)


def ewma(past):
    chart = Chart.fit(past)
    return lambda readings: np.abs(chart.averages(readings) - chart.mean) > chart.limit


def three_sigma(past):
    return lambda readings: np.abs(readings - past.mean()) > 3 * past.std()


def trial(side, fit, seed, past):
    """The share of usual parts that are answered with an alarm, and the parts until a true one."""
    random = np.random.default_rng(seed)
    readings = side(random, past + PARTS)
    raised, later = fit(readings[:past]), readings[past:]
    start, shift = random.integers(1000, 2000), random.choice([-2, 2]) * later.std()
    after = raised(later[:4000] + shift * (np.arange(4000) >= start))[start:]
    return raised(later).mean(), 1 + np.append(after, True).argmax()


def main(first=0, past=2000):
    print(f"Fitted on {past:,} parts; seeds {first} to {first + SEEDS - 1}.\n")
    print("| side | chart | false alarms in 5,000 parts | median delay | longest | in time |")
    print("|---|---|--:|--:|--:|--:|")
    for side, within in ((steady, 50), (wear, TOOL_LIFE), (lots, TOOL_LIFE)):
        for fit in (ewma, three_sigma):
            trials = [trial(side, fit, seed, past) for seed in range(first, first + SEEDS)]
            false, delays = np.transpose(trials) * [[5000], [1]]
            print(
                f"| {side.__name__} | {fit.__name__} "
                f"| {false.mean():.2f} ± {1.96 * false.std(ddof=1) / SEEDS**0.5:.2f} "
                f"| {np.median(delays):.0f} | {delays.max():.0f} "
                f"| {np.sum(delays <= within)} of {SEEDS} within {within} |"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
