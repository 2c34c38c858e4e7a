"""A radar at 20 Hz and a GPS at about 1 Hz whose fixes come late. Start `lainiotis serve` first."""

import sys

import numpy as np

import lainiotis

# Steps are milliseconds, and only those that have readings cost anything.
model = lainiotis.Model(
    states=["position", "velocity"],
    A=[[0, 1], [0, 0]],
    Qc=[0, 0.5],
    dt=0.001,
    clusters=[{"name": "radar", "H": [[1, 0], [0, 1]], "R": [25, 0.25]}, {"name": "gps", "H": [[1, 0]], "R": 1}],
)
draws = np.random.default_rng(1)
radar_steps, gps_steps = np.arange(0, 10_001, 50), np.arange(500, 10_000, 1000) + draws.integers(-20, 20, 10)
radar = np.column_stack([12 * radar_steps / 1000, np.full(201, 12)]) + draws.normal(size=(201, 2)) * [5, 0.5]
accuracy = draws.uniform(0.1, 0.6, 10)  # each fix comes with its own
gps = 12 * gps_steps / 1000 + draws.normal(size=10) * accuracy

with lainiotis.Client(*sys.argv[1:]) as client:
    client.create("vehicle", model)
    client.send("vehicle", radar, "radar", steps=radar_steps)
    before = client.estimate("vehicle")
    client.send("vehicle", gps, "gps", steps=gps_steps, variance=accuracy**2)
    after = client.estimate("vehicle")
    client.delete("vehicle")

print("The true position is 120 m.")
for label, estimate in (("radar alone", before), ("with the late fixes", after)):
    print(f"{label}: {estimate.x[0]:.2f} ± {estimate.P[0, 0] ** 0.5:.2f} m")
