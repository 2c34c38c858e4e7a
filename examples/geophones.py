"""1,000 geophones with gaps, spikes and dead channels: the common trace, the reflectivity and the faults."""

import numpy as np

import lainiotis

simulator = lainiotis.seismic.Simulator(sensors=1000, clusters=10, missing=0.05, spikes=0.001, dead=0.01)
record = simulator.take(1000)

run = lainiotis.filter(simulator.model, record.z)
for name, trace in (("plain average", np.nanmean(record.z, axis=1)), ("fused trace", run.x[:, 0])):
    print(f"error of the {name}: {np.std(trace - record.x[:, 0]):.4f}")
print(f"spikes dropped: {run.dropped.sum()}")

reflectivity = lainiotis.seismic.deconvolve(simulator.model, record.z)
print(f"correlation with the true reflectivity: {np.corrcoef(reflectivity, record.reflectivity)[0, 1]:.3f}")
print("dead:", *(sensor.name for sensor in lainiotis.health(simulator.model, record.z) if sensor.verdict == "dead"))
