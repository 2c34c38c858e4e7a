import struct
import sys

import numpy as np
import pytest

import lainiotis
from lainiotis import DataError

Z = np.array([[1.0, -118.625], [0.15625, 2.0], [0.0, -1.0]])
AS_IBM = [[0x41100000, 0x40280000, 0], [0xC276A000, 0x41200000, 0xC1100000]]


def segy(sample_format, order=">"):
    header = bytearray(3600)
    for offset, value in ((3216, 500), (3220, 3), (3224, sample_format)):
        struct.pack_into(f"{order}H", header, offset, value)
    traces = np.array(AS_IBM, f"{order}u4") if sample_format == 1 else Z.T.astype(f"{order}f4")
    return bytes(header) + b"".join(bytes(240) + trace.tobytes() for trace in traces)


def seg2():
    def strings(*texts):
        return b"".join(struct.pack("<H", len(text) + 3) + text + b"\0" for text in texts) + b"\0\0"

    text, traces = strings(b"SAMPLE_INTERVAL 0.0005", b"DESCALING_FACTOR 0.25").ljust(64, b"\0"), []
    for samples in (4 * Z.T).astype("<f4"):
        traces.append(struct.pack("<HHIIB19x", 0x4422, 96, 12, 3, 4) + text + samples.tobytes())
    start = struct.pack("<HHHHB2sB2s18x", 0x3A55, 1, 8, 2, 1, b"\0\0", 1, b"\n\0")
    return (
        start
        + struct.pack("<II", 72, 72 + len(traces[0]))
        + strings(b"COMPANY none").ljust(32, b"\0")
        + b"".join(traces)
    )


@pytest.mark.parametrize(
    "content", [segy(1), segy(5), segy(5, "<"), seg2()], ids=["IBM", "IEEE", "little-endian", "SEG-2"]
)
def test_a_gather_is_read_by_content_and_refused_if_cut_off(tmp_path, content):
    (path := tmp_path / "shot.bin").write_bytes(content)
    table = lainiotis.read(path)
    np.testing.assert_array_equal(table.z, Z)
    assert (table.dt, table.is_gather) == (0.0005, True)
    path.write_bytes(content[:-4])
    with pytest.raises(DataError, match="cut off"):
        lainiotis.read(path)


def test_ibm_floats_need_not_be_normalised(tmp_path):
    words = np.array([0x42010000, 0xC4000280, 0x45000000], ">u4")  # 16² / 256, −16⁴ × 640 / 2²⁴, and a zero
    (path := tmp_path / "shot.sgy").write_bytes(segy(1)[:3840] + words.tobytes())
    assert lainiotis.read(path).z[:, 0].tolist() == [1, -2.5, 0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("kind", "name"), [("SAC", "SAC"), ("SU", "Seismic Unix")])
def test_other_seismic_formats_are_refused_by_name(tmp_path, kind, name):
    obspy = pytest.importorskip("obspy")
    obspy.Trace(np.arange(2000, dtype=np.float32), {"delta": 0.002}).write(str(path := tmp_path / "record"), kind)
    with pytest.raises(DataError, match=name):
        lainiotis.read(path)


def test_miniseed_with_a_gap_and_two_rates(tmp_path):
    obspy = pytest.importorskip("obspy")

    def trace(channel, rate, start, samples):
        return obspy.Trace(
            np.array(samples, np.int32), {"channel": channel, "sampling_rate": rate, "starttime": 1.7e9 + start}
        )

    stream = obspy.Stream([trace("HHZ", 100, 0, [1, 2]), trace("HHZ", 100, 0.05, [3]), trace("BHZ", 50, 0, [7, 8])])
    stream.write(path := tmp_path / "station", "MSEED", reclen=512)
    table = lainiotis.read(path)
    assert (table.sensors, list(table.steps), table.dt) == (["...BHZ", "...HHZ"], [0, 1, 2, 5], 0.01)
    np.testing.assert_array_equal(table.z.T, [[7, np.nan, 8, np.nan], [1, 2, np.nan, 3]])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(DataError, match=r"cut off|damaged"):
        lainiotis.read(path)


def test_without_the_extra_the_message_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "segyio", None)
    (path := tmp_path / "shot.sgy").write_bytes(segy(5))
    with pytest.raises(DataError, match=r"pip install 'lainiotis\[seismic\]'"):
        lainiotis.read(path)
