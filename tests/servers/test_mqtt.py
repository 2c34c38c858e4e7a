import json
import re
import subprocess
import time

import pytest
from paho.mqtt import publish, subscribe

from tests import oracle
from tests.harness import Process, Service, eventually, run_command
from tests.oracle import assert_same
from tests.servers.programs import Mosquitto

pytestmark = pytest.mark.servers
HALL = {"name": "hall", "H": [[1], [1]], "R": [1, 2], "sensors": ["air.t", "wall"]}
HOUSE = {"states": ["heat"], "F": [[1]], "Q": 0.1, "P0": 9, "dt": 1, "t0": "2024-05-01T00:00:00Z", "clusters": [HALL]}
T0 = 1_714_521_600


def bridge(folder, url, system, broker, *more, **variables):
    return Process(
        folder,
        "mqtt",
        "--broker",
        broker,
        "--topic",
        "site/{cluster}",
        "--system",
        system,
        "--url",
        url,
        *more,
        **variables,
    )


def test_no_reading_is_lost_to_restarts_or_to_bad_messages(rng, tmp_path):
    z, broker, service = rng.normal(size=(3000, 2)), Mosquitto(tmp_path), Service(tmp_path)
    bad = [
        b"\xff",
        "[1]",
        "7",
        '{"time": "noon", "wall": 1}',
        f'{{"time": {T0}, "wall": 1e300}}',
        f'{{"time": {T0}, "wall": 3}}',
    ]

    def send(steps):
        messages = [
            (
                "site/hall",
                json.dumps({"time": 1000 * (T0 + k), "air": {"t": z[k, 0]}, "wall": str(z[k, 1]), "rssi": -7}),
                1,
            )
            for k in steps
        ]
        messages[5:5] = [*(("site/hall", payload, 1) for payload in bad), ("site/attic", "1", 1)]
        publish.multiple(messages, "127.0.0.1", broker.port)

    def stored(count):
        eventually(lambda: len(service.history(system)[0]) == count)

    def start():
        return bridge(
            tmp_path / "bridge", service.url, "house", f"mqtt://127.0.0.1:{broker.port}", "--publish", "site/fused"
        )

    (tmp_path / "bridge").mkdir()
    with broker, service:
        system = service.create(HOUSE, "house")
        with start() as first:
            eventually(lambda: "subscribed" in first.log)
            send(range(1000))
            stored(1000)
            service.kill()
            send(range(1000, 2000))  # the bridge holds these, and dies with them
            time.sleep(1)
        broker.__exit__()
        with start() as second:
            service.__enter__()
            time.sleep(1)
            broker.__enter__()
            send(range(2000, 3000))
            stored(3000)
            expected = oracle.filtered(HOUSE, z).x
            assert_same(service.history(system)[1], expected)
            eventually(
                lambda: (
                    json.loads(subscribe.simple("site/fused", port=broker.port, hostname="127.0.0.1").payload)["heat"]
                    == pytest.approx(expected[-1, 0])
                )
            )
            second.process.terminate()
            assert second.process.wait(20) == 0
            counts = {word: int(count) for count, word in re.findall(r"(\d+) (stored|bad|skipped)", second.log)}
            assert counts["stored"] >= 2000
            assert counts["bad"] + counts["skipped"] == 14  # one with no time is skipped when it comes again
            assert "Traceback" not in second.log


def test_tls_a_password_and_messages_with_no_time(service, tmp_path):
    key, certificate, passwords = (tmp_path / name for name in ("key.pem", "certificate.pem", "passwords"))
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "device", "s3cret"], check=True)
    system = service.create(HOUSE | {"clusters": [{"name": "loft", "H": 1, "R": 1}]}, "loft")
    with Mosquitto(tmp_path, f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}") as broker:
        url, access = f"mqtts://device@127.0.0.1:{broker.port}", {"auth": {"username": "device", "password": "s3cret"}}
        access |= {"hostname": "127.0.0.1", "port": broker.port, "tls": {"ca_certs": str(certificate)}}
        common = "mqtt", "--broker", url, "--topic", "site/+", "--system", "loft", "--url", service.url
        assert "not trusted" in run_command(*common, LAINIOTIS_PASSWORD="s3cret").stderr
        assert "refused" in run_command(*common, "--ca-file", certificate, LAINIOTIS_PASSWORD="wrong").stderr
        publish.single("site/loft", "-40", 1, retain=True, **access)
        with bridge(
            tmp_path, service.url, "loft", url, "--ca-file", certificate, LAINIOTIS_PASSWORD="s3cret"
        ) as running:
            eventually(lambda: "subscribed" in running.log)
            publish.single("site/loft", "21.5", 1, **access)
            steps, x = eventually(lambda: (found := service.history(system))[0] and found)[:2]
            assert (len(steps), x[0, 0], abs(T0 + steps[0] - time.time()) < 60) == (1, pytest.approx(21.5), True)
            assert "s3cret" not in running.log
