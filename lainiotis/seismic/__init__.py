"""The seismic case: simulated geophones, and the reflectivity from their readings."""

from lainiotis.seismic.alignment import align
from lainiotis.seismic.deconvolution import deconvolve
from lainiotis.seismic.simulator import Record, Simulator

__all__ = ["Record", "Simulator", "align", "deconvolve"]
