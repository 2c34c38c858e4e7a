"""The command's options."""

import contextlib
import hashlib
import signal
from pathlib import Path
from typing import Annotated

from typer import Option

from lainiotis_cli import options as o
from shared.settings import StartError


def mqtt(
    broker: Annotated[str, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")],
    topic: Annotated[str, Option(help="With {cluster} for the level that names the cluster.")],
    system: Annotated[str, Option(metavar="NAME", help="The system that gets the readings. It needs t0 and dt.")],
    url: o.Url = None,
    publish: Annotated[str | None, Option(metavar="TOPIC", help="Keep the newest estimate there, retained.")] = None,
    client_id: Annotated[str | None, Option(help="It names the session. [default: from the system and topic]")] = None,
    username: Annotated[str | None, Option(help="For the broker.")] = None,
    password: Annotated[str | None, Option(help="For the broker. Prefer LAINIOTIS_PASSWORD.")] = None,
    ca_file: Annotated[Path | None, Option(help="Trust these certificates, in place of the system's.")] = None,
    cert_file: Annotated[Path | None, Option(help="This client's certificate and key, in PEM.")] = None,
    token: o.Token = None,
    token_file: o.TokenFile = None,
    log_format: o.LogFormat = o.LogFormats.text,
) -> None:
    """Pass devices' MQTT messages on to a service. Each is acknowledged only once it is stored.

    \b
    lainiotis mqtt --broker mqtt://127.0.0.1:1883 --topic 'site/{cluster}' --system house --publish house/estimate
    """
    try:
        from lainiotis_cli.mqtt.session import Access, Session
    except ImportError:
        raise StartError("MQTT needs paho-mqtt. Install it with: pip install 'lainiotis[mqtt]'") from None
    import lainiotis
    from lainiotis_cli.mqtt.bridge import Bridge
    from lainiotis_cli.mqtt.messages import Topics
    from shared import logs

    logs.write_as("mqtt", log_format == o.LogFormats.json)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    topics = Topics(topic, publish)
    own_id = client_id or "lainiotis" + hashlib.sha256(f"{system}\0{topic}".encode()).hexdigest()[:14]
    session = Session(Access(broker, username, password, ca_file, cert_file), own_id, topics.subscription)
    with (
        lainiotis.Client(o.urls_from(url), o.token_from(token, token_file), patience=10) as client,
        contextlib.suppress(KeyboardInterrupt),
    ):
        Bridge(client, system, session, topics).run()
