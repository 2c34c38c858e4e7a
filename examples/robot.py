"""A robot with drifting odometry drives a figure of eight among three radio beacons.

It writes robot.csv, which docs/formulas.md turns into a plotted track.
"""

import numpy as np
import pandas as pd

import lainiotis

draws, seconds = np.random.default_rng(0), np.arange(0, 120, 0.1)
beacons = np.array([[-12, -12], [14, -9], [0, 24]])
turn_rate = np.where(seconds % 60 < 30, 1, -1) * 2 * np.pi / 30
heading = np.cumsum(turn_rate * 0.1) - turn_rate * 0.05
path = np.cumsum(0.1 * np.c_[np.cos(heading), np.sin(heading)], axis=0)
path = np.vstack([[0, 0], path[:-1]])

log = pd.DataFrame({"speed": 1.03, "turn_rate": turn_rate + 0.004}, pd.to_timedelta(seconds, "s").rename("time"))
log += draws.normal(size=log.shape) * [0.1, 0.03]
for k, place in enumerate(beacons):  # each beacon answers once a second
    ranges = np.linalg.norm(path - place, axis=1) + draws.normal(size=len(path)) * 0.3
    log[f"beacons_{k}"] = np.where(np.arange(len(path)) % 10 == 3 * k, ranges, np.nan)
log.set_axis(pd.Index(seconds.round(1), name="time")).to_csv("robot.csv")

robot = lainiotis.models.unicycle(dt=0.1, slip=0.005, drift=0.0003)
model = lainiotis.models.range_beacons(beacons, r=0.09, motion=robot)
for label, run in {
    "odometry alone": lainiotis.filter(model, log.assign(beacons_0=np.nan, beacons_1=np.nan, beacons_2=np.nan)),
    "filtered": lainiotis.filter(model, log),
    "smoothed": lainiotis.smooth(model, log),
}.items():
    print(f"{label}: off by {np.sqrt(np.mean(np.sum((run.x[:, :2] - path) ** 2, axis=1))):.2f} m")
