import contextlib
import dataclasses
import pickle
import subprocess
import sys

import pytest

from shared.arena import ARENA_BYTES, Arena, Place
from shared.messages import OUT_OF_REACH, Refusal, content_of


def test_bodies_that_come_and_go_never_overlap(rng):
    arena, held = Arena(), {}
    for mark in range(1, 200):
        stack = contextlib.ExitStack()
        room, body = stack.enter_context(arena.room(int(rng.integers(1, ARENA_BYTES // 30))))
        room[:], held[mark] = mark, (stack, body)
        while held and rng.random() < 0.4:
            stack, body = held.pop(gone := rng.choice(list(held)))
            assert (content_of(body) == gone).all()
            stack.close()
    with arena.room(ARENA_BYTES + 1) as (room, body):
        assert body is room


def test_another_process_reads_a_body_but_another_machine_would_not():
    with Arena().room(5) as (room, place):
        assert isinstance(place, Place)
        room[:] = list(b"hello")
        program = "import pickle, sys; print(bytes(pickle.load(sys.stdin.buffer).content()).decode())"
        assert subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(place)) == b"hello\n"
        with pytest.raises(Refusal) as refusal:
            content_of(dataclasses.replace(place, name="another-machines"))
        assert refusal.value.status == OUT_OF_REACH
