"""SEG-Y, SEG-2 and miniSEED."""

import importlib
import io
import re
import struct
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lainiotis.arrays import AnyArray, Array
from lainiotis.data.table import Table
from lainiotis.errors import DataError
from lainiotis.files.sheet import Sheet, Timing

SEGY_HEADER = 3600
SEGY_SAMPLE_FORMATS = (1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16)
IBM_FLOATS = 1
LONGEST_SEGY_TRACE = 2**15 - 1


def segy_byte_order(content: bytes) -> str | None:
    """The text header may be anything, so this goes by the binary one."""
    if len(content) >= SEGY_HEADER and content[3200:SEGY_HEADER].count(0) > 220:
        for order, mark in (("big", ">"), ("little", "<")):
            if struct.unpack_from(f"{mark}H", content, 3224)[0] in SEGY_SAMPLE_FORMATS:
                return order
    return None


def is_sac(head: bytes) -> bool:
    """Its header has a version, and -12345 for whatever is not set."""
    return len(head) >= 632 and b"-12345" in head[440:632] and head[304:308].strip(b"\0") in (b"\6", b"\7")


def is_seismic_unix(head: bytes) -> bool:
    """Traces with no file header. Each has its length and its interval at byte 114."""
    for order in "<>" if len(head) > 240 and head[:240].count(0) > 100 else "":
        samples, interval = struct.unpack_from(f"{order}HH", head, 114)
        second = 240 + 4 * samples
        if samples and interval and (len(head) == second or head[second + 114 : second + 118] == head[114:118]):
            return len(set(head[114:118])) > 1 and head[:2] not in (b"\xff\xfe", b"\xfe\xff")
    return False


def is_miniseed(content: bytes) -> bool:
    return bool(re.match(rb"[\d \x00]{6}[DRQM][ \x00]", content)) and 0 in content[20:64]


def read_segy(content: bytes) -> Table:
    segyio, byte_order = _extra("segyio"), segy_byte_order(content)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (path := Path(folder) / "gather.sgy").write_bytes(content)  # segyio reads from a path only
        with segyio.open(path, ignore_geometry=True, endian=byte_order) as file:
            interval = file.bin[segyio.BinField.Interval] or file.header[0][segyio.TraceField.TRACE_SAMPLE_INTERVAL]
            shots = len(set(file.attributes(segyio.TraceField.FieldRecord)[:]))
            if file.bin[segyio.BinField.Format] == IBM_FLOATS:
                kind, start = ">u4" if byte_order == "big" else "<u4", SEGY_HEADER + 3200 * file.ext_headers
                traces = _from_ibm(np.frombuffer(content, kind, offset=start).reshape(file.tracecount, -1)[:, 60:])
            else:
                traces = file.trace.raw[:]
            table = _gather(np.array(traces.T, float, order="C"), interval % 2**16 / 1e6 or None)
    if 1 < shots < table.z.shape[1]:
        table.notes.append(f"the file holds {shots} shots, whose traces were read side by side")
    return table


def _from_ibm(words: AnyArray) -> Array:
    """A sign, a power of 16 and a fraction. segyio takes the fraction to be normalised, which it need not be."""
    sizes: Array = np.ldexp((words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 0x7F).astype(np.int32) - 280)
    return np.where(words >> 31, -sizes, sizes)


def read_seg2(content: bytes) -> Table:
    traces = _traces(content, "SEG2")
    if len({(trace.stats.npts, trace.stats.delta) for trace in traces}) > 1:
        raise DataError("its traces differ in length or in sampling rate. The file may be cut off.")
    return _gather(
        np.column_stack([trace.data.astype(float) * trace.stats.calib for trace in traces]), traces[0].stats.delta
    )


def read_miniseed(content: bytes) -> Sheet:
    """As a line for each sample, since channels have gaps and rates of their own."""
    traces = [
        trace for trace in _traces(content, "MSEED") if trace.data.dtype.kind in "fiu" and trace.stats.sampling_rate
    ]
    if not traces or len(content) % min(trace.stats.mseed.record_length for trace in traces):
        raise DataError("it holds no samples, or is cut off within a record")
    names = sorted({trace.id for trace in traces})
    times = np.concatenate(
        [trace.stats.starttime.ns // 1000 + np.rint(trace.times() * 1e6).astype(np.int64) for trace in traces]
    )
    owners = np.repeat([names.index(trace.id) for trace in traces], [len(trace) for trace in traces])
    values = np.concatenate([trace.data for trace in traces]).astype(float)[:, None]
    timing = Timing(pd.DatetimeIndex(times.astype("datetime64[us]"), tz="UTC", name="time"))
    return Sheet(values, names, owners, timing, np.arange(1, len(values) + 1), has_header=True)


def write_segy(path: Path, z: Array, dt: float) -> None:
    """IEEE samples, with NaN for a missing reading."""
    if len(z) > LONGEST_SEGY_TRACE:
        raise DataError(f"a SEG-Y trace holds {LONGEST_SEGY_TRACE} samples at most. Write .npy or .parquet.")
    path.touch()  # segyio's own error would not name the file
    _extra("segyio").tools.from_array2D(str(path), np.ascontiguousarray(z.T, np.float32), format=5, dt=round(dt * 1e6))


def _gather(z: Array, dt: float | None) -> Table:
    if np.isinf(z).any():
        raise DataError(f"trace {np.isinf(z).any(axis=0).argmax() + 1} holds an infinite sample")
    steps = np.arange(len(z))
    times = None if dt is None else pd.Index(np.round(steps * dt, 9), name="time")
    return Table(z, [str(k + 1) for k in range(z.shape[1])], steps, times, dt, is_gather=True)


def _traces(content: bytes, format_name: str) -> list[Any]:
    obspy = _extra("obspy")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        traces = list(obspy.read(io.BytesIO(content), format=format_name))
    for warning in caught:  # ObsPy only warns when it leaves records out
        if re.search(r"(?i)skip|not be read|integrity", str(warning.message)):
            raise DataError(f"it is damaged: {warning.message}")
    return traces


def _extra(name: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return importlib.import_module(name)
    except ImportError:
        raise DataError(f"seismic formats need {name}. Install it with: pip install 'lainiotis[seismic]'") from None
