"""TCP ports: whether one is free, and waiting for a server to listen on one."""

import errno
import socket
from ipaddress import ip_address

from fairlane.model.errors import FairlaneError


def require_free(address: str, purpose: str) -> None:
    host, port = _split(address)
    if not _is_loopback(host):
        raise FairlaneError(
            f"{purpose} is at {address}, but the lab starts servers on loopback only",
            hint="leave the address out, or control switches that already run with `fairlane serve`",
        )
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        busy = error.errno == errno.EADDRINUSE
        raise FairlaneError(
            f"port {port}, which {purpose} needs, " + ("is in use" if busy else f"cannot be used: {error}"),
            hint=f"`make stop` ends an earlier lab; `sudo ss -ltnp sport {port}` names the listener",
        ) from None


def is_listening(address: str) -> bool:
    try:
        socket.create_connection(_split(address), timeout=1).close()
    except OSError:
        return False
    return True


def _split(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
