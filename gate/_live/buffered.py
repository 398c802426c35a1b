"""One system call for a batch of packets.

Left alone, the MQTT library makes three calls to read each packet and one to write it.
"""

import asyncio
import io
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# One TLS record, and few enough messages that working through them holds no deadline up for long.
_READ_BYTES = 16 * 1024
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


class BufferedSocket:
    """Stands in for a non-blocking socket. Only `fill` and `flush` touch the real one."""

    def __init__(self, sock: Any, on_error: Callable[[OSError], None]) -> None:
        self._sock = sock  # plain, TLS or websocket
        self._fd: int = sock.fileno()
        self._on_error = on_error
        self._loop = asyncio.get_running_loop()
        self._incoming = io.BytesIO()
        self._outgoing = bytearray()
        self._congested = False
        self.unread = 0
        self.pending: Callable[[], int] = getattr(sock, "pending", int)
        """Bytes that TLS has decrypted, for which the socket will not become readable again."""
        with self._tcp() as tcp:
            tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def fill(self) -> None:
        """Fetch what has arrived. Everything fetched before must have been read."""
        try:
            data = self._sock.recv(_READ_BYTES)
            if not data:
                raise ConnectionResetError("the broker closed the connection")
        except _NOT_NOW:
            return
        except OSError as error:
            self._on_error(error)
            return
        self._incoming = io.BytesIO(data)
        self.unread = len(data)

    def flush(self) -> None:
        """Write what was sent; the rest follows when the socket has room."""
        try:
            if self._outgoing:
                del self._outgoing[: self._sock.send(self._outgoing)]
        except _NOT_NOW:
            pass
        except OSError as error:
            self._outgoing.clear()
            self._on_error(error)
            return
        if self._outgoing and not self._congested:
            self._loop.add_writer(self._fd, self.flush)
        elif self._congested and not self._outgoing:
            self._loop.remove_writer(self._fd)
        self._congested = bool(self._outgoing)

    def is_behind(self) -> bool:
        with suppress(OSError), self._tcp() as tcp:
            return len(tcp.recv(_READ_BYTES, socket.MSG_PEEK)) == _READ_BYTES
        return False

    def _tcp(self) -> socket.socket:
        """A copy of the socket under any TLS or websocket."""
        tcp = socket.fromfd(self._fd, socket.AF_INET, socket.SOCK_STREAM)
        tcp.setblocking(False)
        return tcp

    # What the MQTT library calls

    def recv(self, size: int) -> bytes:
        if not self.unread:
            raise BlockingIOError
        data = self._incoming.read(size)
        self.unread -= len(data)
        return data

    def send(self, data: bytes) -> int:
        self._outgoing += data
        return len(data)

    def fileno(self) -> int:
        return self._fd

    def close(self) -> None:
        self.flush()
        self._loop.remove_writer(self._fd)
        self._outgoing.clear()
        self._congested = False
        self.unread = 0
        self.pending = int
        self._sock.close()
