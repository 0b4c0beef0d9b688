"""Simulated people with type 1 diabetes on insulin pumps, for demonstrations and tests.

Glucose follows Bergman's minimal model in five-minute steps, dG = -S (G - Gb) - X G + Ra: it drifts
back to a resting level Gb, falls with the action X of insulin and exercise, and rises with the
appearance Ra of meals. People miscount carbohydrates, bolus late or not at all, treat their lows
and correct their highs. It is plausible, not validated: no result on it says anything clinical.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bglp.data.cohort import Person

START = pd.Timestamp("2024-01-01")
STEP_MIN = 5
HOUR = 60 // STEP_MIN
DAY = 24 * HOUR
TAIL = 8 * HOUR  # how long a meal or a dose acts
RESTORING = 0.011  # S, a step
RESCUE_GRAMS = 15.0
# Usual hour, usual grams, and the share of days on which it is eaten.
MEALS = ((7.5, 45, 0.9), (12.8, 60, 0.95), (16.0, 20, 0.5), (19.2, 70, 1.0), (21.8, 15, 0.25))


@dataclass
class _Life:
    """One person's days, as arrays over steps. Reacting to glucose adds to them."""

    random: np.random.Generator
    appearance: np.ndarray
    action: np.ndarray
    logged: dict[str, np.ndarray]
    rescue_appearance: np.ndarray
    action_of_a_unit: np.ndarray
    fall_per_unit: float


def simulate(numbers: Sequence[int], days: int, interval: int, seed: int) -> tuple[Person, ...]:
    """Simulate the people with these numbers.

    Each depends on their number and the seed, and not on the others.
    """
    lives = [_plan(np.random.default_rng([seed, number]), days) for number in numbers]
    glucose = _live(lives, days * DAY)
    times = pd.date_range(START, periods=days * DAY, freq=f"{STEP_MIN}min", unit="s")
    return tuple(
        Person(
            id=person_id(number),
            readings=_sense(life.random, times, glucose[:, column], interval // STEP_MIN),
            events={
                kind: pd.Series(amounts[amounts > 0], index=times[amounts > 0])
                for kind, amounts in life.logged.items()
            },
        )
        for column, (number, life) in enumerate(zip(numbers, lives, strict=True))
    )


def person_id(number: int) -> str:
    return f"sim{number:03d}"


def _plan(random: np.random.Generator, days: int) -> _Life:
    steps = days * DAY
    hour = np.arange(steps) % DAY / HOUR
    fall_per_unit = random.uniform(30, 65)
    rise_per_gram = random.uniform(2.8, 4.2)
    grams_per_unit = fall_per_unit / rise_per_gram * random.uniform(0.9, 1.15)
    action_of_a_unit = _pulse(random.uniform(50, 70)) * fall_per_unit / 160

    carbs, bolus, absorbed = _meals(random, days, grams_per_unit)
    activity = _activity(random, days)
    dawn = random.uniform(0.1, 0.7) * np.exp(-0.5 * ((hour - 6) / 1.7) ** 2)
    hourly_basal = 40 / fall_per_unit
    basal = np.round(hourly_basal * (1 + 0.25 * ((hour >= 3) & (hour < 8))), 2) / HOUR
    needed = hourly_basal / HOUR * (1 + dawn + 0.45 * _wander(random, steps, 4 * HOUR))

    action = _spread(bolus + basal - needed, action_of_a_unit)
    action *= np.exp(0.15 * _wander(random, steps, DAY // 2))
    action += _spread(activity, _pulse(30)) * 5e-5
    appearance = rise_per_gram * absorbed + RESTORING * random.uniform(110, 175)
    appearance += 1.1 * _wander(random, steps, HOUR // 2)
    logged = {"carbs": carbs, "bolus": bolus, "basal": basal, "activity": activity}
    rescue = RESCUE_GRAMS * rise_per_gram * _pulse(15)
    return _Life(random, appearance, action, logged, rescue, action_of_a_unit, fall_per_unit)


def _meals(
    random: np.random.Generator, days: int, grams_per_unit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Grams logged, units taken and grams absorbed, at each step."""
    hours, grams, share = np.array(MEALS).T
    shape = (days, len(MEALS))
    hours = np.clip(hours + random.normal(0, 0.5) + random.normal(0, 0.6, shape), 0, 23)
    when = (np.arange(days)[:, None] * DAY + hours * HOUR).astype(int)
    eaten = grams * random.uniform(0.7, 1.2) * random.lognormal(0, 0.3, shape)
    eaten *= random.random(shape) < share
    counted = np.round(eaten * random.lognormal(0, 0.2, shape)) * (random.random(shape) < 0.92)
    delay = random.integers(-2, 5, shape)
    slow = random.random(shape)

    def by_step(amounts: np.ndarray, at: np.ndarray = when) -> np.ndarray:
        return np.bincount(at.ravel().clip(0), amounts.ravel(), days * DAY)

    peak = random.uniform(25, 38)
    absorbed = _spread(by_step(eaten * (1 - slow)), _pulse(peak))
    absorbed += _spread(by_step(eaten * slow), _pulse(2 * peak))
    return by_step(counted), by_step(np.round(counted / grams_per_unit, 1), when + delay), absorbed


def _activity(random: np.random.Generator, days: int) -> np.ndarray:
    steps = np.zeros((days, DAY))
    awake = steps[:, 7 * HOUR : 22 * HOUR]
    awake += random.integers(20, 200, awake.shape) * (random.random(awake.shape) < 0.2)
    for day in np.flatnonzero(random.random(days) < random.uniform(0.15, 0.6)):
        start = random.integers(9 * HOUR, 19 * HOUR)
        steps[day, start : start + random.integers(6, 14)] = random.integers(450, 800)
    return steps.ravel()


def _live(lives: list[_Life], steps: int) -> np.ndarray:
    """Simulate glucose under the skin, as (steps, people).

    All check their sensor each half hour.
    """
    appearance = np.stack([life.appearance for life in lives], axis=1)
    action = np.stack([life.action for life in lives], axis=1)
    blood = np.full(len(lives), 130.0)
    tissue = np.full((steps, len(lives)), 130.0)
    last_correction = np.full(len(lives), -DAY)
    for step in range(1, steps):
        blood = blood * (1 - RESTORING - action[step]) + appearance[step]
        tissue[step] = 0.6 * tissue[step - 1] + 0.4 * blood
        if step % (HOUR // 2):
            continue
        ahead, left = slice(step, step + TAIL), steps - step
        for who in np.flatnonzero(tissue[step] < 65):
            lives[who].logged["carbs"][step] += RESCUE_GRAMS
            appearance[ahead, who] += lives[who].rescue_appearance[:left]
        for who in np.flatnonzero((tissue[step] > 250) & (step - last_correction > 3 * HOUR)):
            units = round((tissue[step, who] - 180) / lives[who].fall_per_unit, 1)
            lives[who].logged["bolus"][step] += units
            action[ahead, who] += units * lives[who].action_of_a_unit[:left]
            last_correction[who] = step
    return tissue


def _sense(
    random: np.random.Generator, times: pd.DatetimeIndex, glucose: np.ndarray, every: int
) -> pd.DataFrame:
    steps = len(times)
    error = 0.025 * _wander(random, steps, HOUR // 2) + random.normal(0, 0.008, steps)
    values = np.round(glucose * (1 + error))
    seen = (np.arange(steps) % every == 0) & (random.random(steps) > 0.003)
    for start in range(random.integers(DAY, 10 * DAY), steps, 10 * DAY):
        seen[start : start + 2 * HOUR] = False  # a new sensor warms up
    for start in random.integers(0, steps, random.poisson(steps / DAY / 3)):
        seen[start : start + random.integers(2, HOUR)] = False  # out of range of the phone
    values = values[seen]
    censored = (values > 400).astype(np.int8) - (values < 40)
    return pd.DataFrame(
        {"time": times[seen], "glucose": values.clip(40, 400), "censored": censored}
    )


def _pulse(peak_min: float) -> np.ndarray:
    """The share of a dose that passes through two equal compartments at each later step."""
    minutes = np.arange(TAIL) * STEP_MIN
    shape = minutes * np.exp(-minutes / peak_min)
    return shape / shape.sum()


def _spread(amounts: np.ndarray, response: np.ndarray) -> np.ndarray:
    return np.convolve(amounts, response)[: len(amounts)]


def _wander(random: np.random.Generator, steps: int, memory: int) -> np.ndarray:
    """Return noise of unit variance whose correlation fades over `memory` steps."""
    weights = np.exp(-np.arange(3 * memory) / memory)
    shocks = random.normal(size=steps + len(weights) - 1)
    return np.convolve(shocks, weights / np.linalg.norm(weights), "valid")
