"""A kernel gives one answer, whether it is interpreted, compiled for any size or unrolled."""

import os
import subprocess
import sys

import numpy as np
import pytest
import xxhash

import lainiotis
from lainiotis import Model
from lainiotis.native import background, compiler
from local_node.digest import digest_rows
from tests import oracle
from tests.cases import random_model, random_readings
from tests.filters.test_methods import EXACT
from tests.oracle import assert_same_run


@pytest.mark.parametrize("method", EXACT[1:])
def test_the_filters(rng, tier, method):
    fields = random_model(rng, n=2, sizes=(75,))
    z = random_readings(rng, fields, 13, 0 if method == "chandrasekhar" else 0.1)
    assert_same_run(lainiotis.filter(Model(**fields), z, method), oracle.filtered(fields, z))


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_the_reduction_of_narrow_types(rng, tier, dtype):
    fields = {"F": np.eye(2), "Q": 1, "P0": 1, "H": rng.normal(size=(29, 2)), "R": 2}
    z = rng.integers(-99, 99, (7, 29)).astype(dtype)
    assert_same_run(lainiotis.filter(Model(**fields), z), oracle.filtered(fields, z))


@pytest.mark.parametrize("width", [1, 3, 4, 9, 100])
def test_a_digest_is_xxh64_of_the_row_with_one_nan_and_one_zero(rng, tier, width):
    plain = rng.normal(size=(3, width))
    plain[1, 0], plain[2, -1] = 0.0, np.nan
    odd = plain.copy()
    odd[1, 0], odd.view(np.uint64)[2, -1] = -0.0, 0xFFF8000000000123
    digests = np.array([0, 0, 7], np.uint64)
    largest = np.nanmax(np.abs(plain))
    assert digest_rows(odd, digests.copy(), np.nextafter(largest, 0))[1]
    present, is_beyond = digest_rows(odd, digests, largest)
    assert digests.tolist() == [
        xxhash.xxh64_intdigest(row.tobytes(), seed) for row, seed in zip(plain, (0, 0, 7), strict=True)
    ]
    assert (present.tolist(), is_beyond) == ([width, width, width - 1], False)


def test_a_hundred_rows_need_no_compiler_and_no_server(tmp_path):
    program = """if True:
        import sys, lainiotis
        assert "numpy" not in sys.modules
        run = lainiotis.filter(lainiotis.models.plane_tracking(), [[k, -k] for k in range(100)])
        assert abs(run.x[-1, 1] - 1) < 1e-9 and not {"numba", "ray", "fastapi", "shared"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=os.environ, check=True)


def test_a_server_interprets_a_small_job_until_it_is_compiled(monkeypatch):
    jobs, kernel = [], compiler.Kernel(lambda size, values: isinstance(size, range))
    monkeypatch.setattr(compiler.Kernel, "is_serving", True)
    monkeypatch.setattr(background, "later", jobs.append)
    assert [kernel(2, 1, np.zeros(2)) for _ in range(3)] == [True] * 3
    (job,) = jobs
    monkeypatch.setattr(kernel, "function", lambda size, values: False)
    job()
    monkeypatch.setattr(kernel, "function", lambda size, values: True)
    assert not kernel(3, 1, np.zeros(3))
    assert kernel(3, 1, np.zeros(3, np.float32)) and len(jobs) == 2
    assert not kernel(3, compiler.INTERPRETED_WORK, np.zeros(3, np.float32))


def test_the_background_gives_way_to_a_waiting_job_and_then_goes_on():
    program = """if True:
        import contextlib, threading, numpy as np
        from lainiotis.native import background, compiler
        kernel, tries, done = compiler.Kernel(lambda size, values: values.sum()), [], threading.Event()

        def job():
            tries.append(None)
            with background.held_back() if len(tries) == 1 else contextlib.nullcontext():
                kernel._compile_for("types", compiler.size_of(2), (np.ones(3),))
            done.set()

        background.later(job)
        assert done.wait(120) and len(tries) == 2 and kernel.compiled()(compiler.size_of(2), np.ones(3)) == 3"""
    subprocess.run([sys.executable, "-c", program], check=True)
