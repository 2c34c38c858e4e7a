"""Several servers on PostgreSQL."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from central.store.database import database_at
from tests.harness import eventually, run_command
from tests.ledger import Account, Ledger
from tests.servers.programs import Postgres
from tests.servers.replicas import FAULTS, Replicas

pytestmark = pytest.mark.servers


def test_the_ledger_finds_a_stale_answer_and_one_from_nowhere():
    account = Account()
    account.states, account.sent, account.acknowledged = [(0, 0), (1, 4), (1, 6)], [0, 1, 3], [0, 2, 4]
    assert [account.allows(3.5, 3.6, x, 0.5) for x in (2, 3, 2.5)] == [True, True, False]
    assert (account.allows(4.5, 5, 2, 0.5), account.allows(2.5, 2.6, 3, 0.5)) == (False, False)


def test_every_answer_holds_what_was_acknowledged_through_every_fault(rng, tmp_path):
    with Replicas(tmp_path, rng) as replicas:
        with Ledger(replicas.urls) as ledger:
            for fault in FAULTS:
                ledger.wait_for_progress()
                fault(replicas)
            ledger.wait_for_progress()
        assert (ledger.wrong_answers(), ledger.wrong_contests()) == ([], [])
        assert len(ledger.answers) > 50

        replicas.database.kill()
        shown = []
        for server in replicas.servers:
            eventually(lambda: server.http.get("/readyz").status_code == 503)  # noqa: B023
            shown += [server.http.get(path) for path in ("/readyz", "/v1/systems/ledger/estimate", "/metrics")]
        assert [reply.status_code for reply in shown] == [503, 503, 200] * 2
        said = [reply.text for reply in shown] + [server.log for server in replicas.servers]
        assert not [text for text in said if replicas.database.password in text]


def test_starting_together_a_wrong_password_and_a_database_that_does_not_sync(caplog):
    with Postgres("fsync=off", "synchronous_commit=off") as server, ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: database_at(server.url()).prepare(), range(6)))
        with psycopg.connect(server.url()) as connection:
            assert connection.execute("SELECT count(*) FROM lainiotis.format").fetchone() == (1,)
        assert "fsync off" in caplog.text
        assert database_at(server.url()).connect().execute("SHOW synchronous_commit").fetchone() == ("on",)
        for password in ("hunter2", "hunter2@x", "hunter2/x", "hunter2%zz"):
            done = run_command("store", "check", server.url().replace(server.password, password))
            assert (done.returncode != 0, "hunter2" in done.stderr, "Traceback" in done.stderr) == (True, False, False)
