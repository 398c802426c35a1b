"""The connection options that every command with `--broker` shares."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast
from urllib.parse import urlsplit

import typer

from gate import InputError
from twi._cli.terminal import tell

if TYPE_CHECKING:
    from gate._live.broker import Broker, Protocol

URL_HELP = "mqtt://HOST:PORT, or mqtts, ws or wss."


def _option(name: str, metavar: str, text: str) -> Any:
    variable = "TWI_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", metavar=metavar, envvar=variable, help=text)


Username = Annotated[str | None, _option("username", "NAME", "Log in to the broker as this user.")]
PasswordFile = Annotated[
    Path | None, _option("password-file", "FILE", "Read the password here, not from TWI_PASSWORD.")
]
CaFile = Annotated[
    Path | None, _option("ca-file", "PEM", "Trust these authorities in place of the system's.")
]
CertFile = Annotated[Path | None, _option("cert-file", "PEM", "Show this client certificate.")]
KeyFile = Annotated[Path | None, _option("key-file", "PEM", "The client certificate's key.")]
MqttVersion = Annotated[
    str | None, _option("mqtt-version", "5|3.1.1", "By default 5, if the broker speaks it.")
]


@asynccontextmanager
async def open_broker(
    url: str,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
    mqtt_version: str | None = None,
    inflight: int | None = None,
) -> AsyncIterator["Broker"]:
    """Turn the options into a `Broker`, and run it meanwhile if the URL is `embedded`."""
    from gate._live.broker import Broker
    from gate._live.embedded import embedded_broker

    if url != "embedded" and not url.startswith("embedded://"):
        yield Broker(
            url,
            username=username,
            password=_read_password(password_file),
            protocol=cast("Protocol | None", mqtt_version),
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
            inflight=inflight,
        )
        return
    if username or password_file or ca_file or cert_file or key_file or mqtt_version == "5":
        raise InputError("the embedded broker has no logins, TLS or MQTT 5: use Mosquitto")
    address = url.removeprefix("embedded").removeprefix("://")
    async with embedded_broker(*host_and_port(address, "--broker embedded://")) as broker:
        tell("note", f"the embedded broker is listening: publish to {broker}")
        yield broker


def host_and_port(address: str, option: str) -> tuple[str, int]:
    """Read `HOST:PORT`. Without a host it is loopback, and without a port a free one."""
    try:
        parts = urlsplit(f"//:{address}" if address.isdigit() else f"//{address}")
        if not parts.path.strip("/"):
            return parts.hostname or "127.0.0.1", parts.port or 0
    except ValueError:
        pass
    raise InputError(f"{option} takes HOST:PORT, such as 127.0.0.1:9000, not {address!r}")


def _read_password(file: Path | None) -> str | None:
    if file is None:
        return os.environ.get("TWI_PASSWORD") or None
    try:
        password = file.read_text("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{file}: the password is not UTF-8 text") from None
    if not password:
        raise InputError(f"{file}: the password file is empty")
    return password
