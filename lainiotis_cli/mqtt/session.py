"""A session with the broker that outlasts connections, and in which the bridge says when a message is safe."""

import logging
import queue
import ssl
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from shared.settings import StartError

IN_FLIGHT = 5000  # that the broker may send unacknowledged, and so the most in a batch
MOST_WAITING = 100_000  # only messages at QoS 0 can come to this
FOR_EVER = 2**32 - 1
log = logging.getLogger("lainiotis")


class Access(NamedTuple):
    url: str
    username: str | None = None
    password: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None


class Delivery(NamedTuple):
    topic: str
    payload: bytes
    arrived: float
    is_old: bool  # retained, or marked as a repeat
    receipt: tuple[int, int, int]  # the connection that it came by, its id and its QoS


class Session:
    """It speaks MQTT 5, whose window allows large batches, and falls back to 3.1.1."""

    def __init__(self, access: Access, client_id: str, subscription: str) -> None:
        try:
            parts = urlsplit(access.url if "://" in access.url else f"mqtt://{access.url}")
            port = parts.port or (8883 if parts.scheme == "mqtts" else 1883)
        except ValueError:
            parts = None
        if parts is None or parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
            raise StartError("--broker must be mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS")
        if parts.scheme == "mqtt" and (access.ca_file or access.cert_file):
            raise StartError("--ca-file and --cert-file are for TLS. Begin --broker with mqtts://")
        self._place, self._tls = (parts.hostname, port), _context(access) if parts.scheme == "mqtts" else None
        self._login = access.username or unquote(parts.username or ""), access.password or unquote(parts.password or "")
        if self._login[1] and not self._login[0]:
            raise StartError("a password needs --username")
        self._id, self._subscription, self._protocol = client_id, subscription, paho.MQTTv5
        self._waiting, self._connection, self._trouble = queue.Queue[Delivery](MOST_WAITING), 0, ""
        self._fault: str | None = None
        self._published: tuple[str, bytes] | None = None
        self.overflowed = 0

    def open(self) -> None:
        is_new = self._protocol == paho.MQTTv5
        client = self._client = paho.Client(
            CallbackAPIVersion.VERSION2, self._id, None if is_new else False, protocol=self._protocol, manual_ack=True
        )
        if self._login[0]:
            client.username_pw_set(self._login[0], self._login[1] or None)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._arrived
        client.on_disconnect = lambda *_: self._report("the connection to the broker was lost")
        client.on_connect_fail = self._failed
        client.reconnect_delay_set(1, 5)
        if is_new:
            wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            wishes.SessionExpiryInterval, wishes.ReceiveMaximum = FOR_EVER, IN_FLIGHT
            client.connect_async(*self._place, keepalive=30, clean_start=False, properties=wishes)
        else:
            client.connect_async(*self._place, keepalive=30)
        client.loop_start()

    def close(self) -> None:
        self._client.on_disconnect = None
        self._client.disconnect()
        self._client.loop_stop()

    def take(self, seconds: float) -> list[Delivery]:
        """All that is waiting, or nothing once the time is up."""
        if self._fault:
            raise StartError(self._fault)
        if self._client.protocol != self._protocol:
            self.close()
            self.open()
        taken: list[Delivery] = []
        try:
            while len(taken) < IN_FLIGHT:
                taken.append(self._waiting.get(not taken, seconds))
        except queue.Empty:
            pass
        return taken

    def acknowledge(self, deliveries: Iterable[Delivery]) -> None:
        """Those of a lost connection come again, and by then their ids may be another message's."""
        for connection, number, quality in (each.receipt for each in deliveries):
            if connection == self._connection and quality:
                self._client.ack(number, quality)

    def publish(self, topic: str, payload: bytes) -> None:
        """Only the newest matters, so none is queued while the broker is away."""
        self._published = topic, payload
        self._client.publish(topic, payload, retain=True)

    def _connected(self, client: paho.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason == "Unsupported protocol version" and self._protocol == paho.MQTTv5:
            self._protocol = paho.MQTTv311
        elif reason in ("Bad user name or password", "Not authorized") and not self._connection:
            self._fault = f"the broker refused the connection: {reason}. Check --username and --password."
        elif reason.is_failure:
            self._report(f"the broker refused the connection: {reason}")
        else:
            self._connection, self._trouble = self._connection + 1, ""
            client.subscribe(self._subscription, qos=1)
            if self._published:
                self.publish(*self._published)

    def _subscribed(self, _: paho.Client, __: Any, ___: int, granted: Any, ____: Any) -> None:
        if granted[0].value != 1:
            self._fault = f"the broker did not grant {self._subscription} at QoS 1: {granted[0]}"
        else:
            log.info("subscribed to %s at %s:%d as %s", self._subscription, *self._place, self._id)

    def _arrived(self, _: paho.Client, __: Any, message: paho.MQTTMessage) -> None:
        receipt = self._connection, message.mid, message.qos
        if not message.qos and self._waiting.qsize() > MOST_WAITING - 2 * IN_FLIGHT:
            self.overflowed += 1
        else:
            self._waiting.put(
                Delivery(message.topic, bytes(message.payload), time.time(), message.retain or message.dup, receipt)
            )

    def _failed(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        if isinstance(error, ssl.SSLCertVerificationError) and not self._connection:
            self._fault = f"the broker's certificate is not trusted: {error.verify_message}. Give --ca-file."
        self._report(f"cannot reach the broker at {self._place[0]}:{self._place[1]}: {error}")

    def _report(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("%s. Trying again.", trouble)
        self._trouble = trouble


def _context(access: Access) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=access.ca_file)
        if access.cert_file:
            context.load_cert_chain(access.cert_file)
    except OSError as error:
        raise StartError(f"cannot use --ca-file or --cert-file: {error}") from None
    return context
