"""One filter in lainiotis, statsmodels and filterpy. It needs: pip install statsmodels filterpy"""

import numpy as np
from filterpy.kalman import KalmanFilter as FilterpyFilter
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsmodelsFilter

import lainiotis

F, Q, H, R = np.array([[1, 1], [0, 1.0]]), np.diag([0.01, 0.1]), np.array([[1.0, 0]]), 4.0
x0, P0, z = np.array([0.0, 1]), 10 * np.eye(2), np.array([0.3, 1.4, np.nan, 2.6, 4.4])

# lainiotis: x0 and P0 are for step 0 before its reading. Time runs down the first axis, and NaN is no reading.
ours = lainiotis.filter(lainiotis.Model(F=F, Q=Q, H=H, R=R, x0=x0, P0=P0), z).x

# statsmodels: the same prior and the same NaN. Q acts through `selection`, and results have time on the last axis.
peer = StatsmodelsFilter(1, 2, design=H, obs_cov=[[R]], transition=F, selection=np.eye(2), state_cov=Q)
peer.bind(z.copy())
peer.initialize_known(x0, P0)
by_statsmodels = peer.filter().filtered_state.T

# filterpy: its usual loop predicts before it updates, so its x and P are for the step before the first reading.
# To port that loop, give lainiotis steps=1, 2, … Here the first prediction is left out. None is no reading.
peer = FilterpyFilter(dim_x=2, dim_z=1)
peer.x, peer.P, peer.F, peer.Q, peer.H, peer.R = x0, P0, F, Q, H, np.array([[R]])
by_filterpy = []
for step, reading in enumerate(z):
    if step:
        peer.predict()
    peer.update(None if np.isnan(reading) else reading)
    by_filterpy.append(peer.x.copy())

print(ours.round(3))
print("statsmodels agrees:", np.allclose(ours, by_statsmodels))
print("filterpy agrees:", np.allclose(ours, by_filterpy))
