"""Three thermometers watch a tank, and one of them fails for a while. A mixture tells which, and when.

It writes tank.csv and tank.yaml, which docs/mixtures.md plots.
"""

import numpy as np
import pandas as pd

import lainiotis

draws, names = np.random.default_rng(0), ["inlet", "middle", "outlet"]
truth = 60 + np.cumsum(draws.normal(size=600) * 0.05)
log = pd.DataFrame(truth[:, None] + draws.normal(size=(600, 3)) * 0.2, columns=names)
log.loc[250:399, "middle"] += 3 + draws.normal(size=150)
log.to_csv("tank.csv", index=False)

sound = lainiotis.Model(states=["temperature"], F=1, Q=0.05**2, x0=60, P0=25, H=np.ones((3, 1)), R=0.04, sensors=names)
failed = [sound.replace(R=np.where(np.arange(3) == k, 25, 0.04)) for k in range(3)]
bank = lainiotis.Mixture([sound, *failed], switching=np.full((4, 4), 0.001) + 0.996 * np.eye(4))
bank.save("tank.yaml")

run = lainiotis.filter(bank, log)
verdicts = run.probabilities.argmax(axis=1)
for step in np.flatnonzero(np.diff(verdicts)) + 1:
    print(f"step {step}: " + ["all are sound", *(f"{name} has failed" for name in names)][verdicts[step]])
for label, x in {"one model": lainiotis.filter(sound, log).x, "the mixture": run.x}.items():
    print(f"{label}: off by {np.sqrt(np.mean((x[:, 0] - truth) ** 2)):.2f} °C")
