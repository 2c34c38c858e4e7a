"""A few plain lines on what a run found."""

import numpy as np

from lainiotis.arrays import Array
from lainiotis.learning.health import SensorHealth
from lainiotis.runs.results import Run
from lainiotis_cli.terminal import say

# Innovations contradict the model when their spread is off by this factor, and by more than chance.
OFF, SURE = 1.5, 4.0


def of_gate(run: Run, names: list[str]) -> None:
    counts = sorted(zip(run.dropped.sum(axis=0), names, strict=True), reverse=True)
    most = ", ".join(f"{count} from {name}" for count, name in counts[:5] if count)
    say(f"The gate dropped {run.dropped.sum()} readings{most and ': '}{most}.")


def of_models(probabilities: Array, is_switching: bool) -> None:
    shares = probabilities.mean(axis=0) if is_switching else probabilities[-1]
    listed = ", ".join(
        f"model {j} {shares[j]:.1%}" for j in np.argsort(-shares, kind="stable")[:5] if shares[j] >= 5e-4
    )
    say(f"{'Over the record' if is_switching else 'At the end'}, the probabilities are: {listed}.")


def of_innovations(run: Run, names: list[str], is_fitted: bool) -> None:
    """Under the model they are as large as it says, and each is independent of the last."""
    with np.errstate(all="ignore"):
        scores = np.where(run.dropped, np.nan, run.innovations / run.innovation_std)
    faults: dict[str, list[str]] = {}
    for name, column in zip(names, scores.T, strict=True):
        own = column[np.isfinite(column)]
        if len(own) > 1 and (power := own @ own) > 0:
            spread, chance = np.sqrt(power / len(own)), SURE / np.sqrt(len(own))
            if abs(np.log(spread)) > max(np.log(OFF), chance * (0.6 if spread > 1 else 0.8)):
                faults.setdefault("larger" if spread > 1 else "smaller", []).append(f"{name} ({spread:.2g} times)")
            elif (memory := own[1:] @ own[:-1] / power) > max(0.5, chance):
                faults.setdefault("steadier", []).append(f"{name} (correlation {memory:.2f})")
    meanings = {
        "larger": "are larger than the model's noise allows, so the error bars are too narrow",
        "smaller": "are smaller than the model's noise implies, so the error bars are too wide",
        "steadier": "each follow the last, so the estimate lags or is biased, and the error bars are too narrow",
    }
    for fault, listed in faults.items():
        more = f" and {len(listed) - 5} more" * (len(listed) > 5)
        say(f"The innovations contradict the model. They {meanings[fault]}: {', '.join(listed[:5])}{more}.")
    if faults and not is_fitted:
        say("  `lainiotis fit --model` fits Q and R, and --gate drops spikes.")


def of_health(report: list[SensorHealth]) -> None:
    faulty = [each for each in report if each.verdict != "ok"]
    say(f"Health: {len(report) - len(faulty)} of {len(report)} sensors are fine.")
    for each in faulty:
        figures = f"gain {each.gain:.2f}, bias {each.bias:+.1f} σ, noise {each.noise:.1f} σ, {each.missing:.0%} missing"
        say(f"  {each.name} is {each.verdict}" + (f" ({figures})" if each.missing < 1 else " (no readings)"))
