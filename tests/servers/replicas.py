"""Two servers on one database, each over a link of its own, and what can befall them."""

import contextlib
import time

from tests.harness import Service, eventually
from tests.ledger import actor, pause
from tests.servers.programs import Postgres, Relay


class Replicas(contextlib.ExitStack):
    def __init__(self, folder, draws):
        super().__init__()
        self._folder, self._draws = folder, draws

    def __enter__(self):
        with contextlib.ExitStack() as started:
            self.database = started.enter_context(Postgres())
            self.links = [started.enter_context(contextlib.closing(Relay(self.database.port))) for _ in range(2)]
            self.servers = []
            for k, link in enumerate(self.links):
                (folder := self._folder / str(k)).mkdir()
                service = Service(folder, "--database", self.database.url(port=link.port), nodes=1)
                self.servers.append(started.enter_context(service))
            self.urls = [each.url for each in self.servers]
            self.push(started.pop_all())
        return self

    def kill_server(self):
        (server := self._any(self.servers)).kill()
        server.__enter__()

    def kill_central(self):
        actor(server := self._any(self.servers), "central", self._draws).kill()
        eventually(lambda: server.http.get("/readyz").is_success)

    def kill_database(self):
        self.database.kill()
        self.database.start()

    def pause_server(self):
        pause(self._any(self.servers).family(), self._seconds())

    def pause_central(self):
        pause([actor(self._any(self.servers), "central", self._draws)], self._seconds())

    def pause_database(self):
        pause(self.database.family(), self._seconds())

    def cut_link(self):
        (link := self._any(self.links)).is_cut = True
        time.sleep(self._seconds())
        link.is_cut = False

    def _any(self, things):
        return things[self._draws.integers(len(things))]

    def _seconds(self):
        """Now and then for longer than a paused server keeps its locks."""
        return 7 if self._draws.random() < 0.05 else self._draws.uniform(0.1, 1)


# Each fault, with how often it comes in a long run.
FAULTS = {
    Replicas.kill_server: 10,
    Replicas.kill_central: 20,
    Replicas.kill_database: 20,
    Replicas.pause_server: 35,
    Replicas.pause_central: 35,
    Replicas.pause_database: 35,
    Replicas.cut_link: 45,
}
