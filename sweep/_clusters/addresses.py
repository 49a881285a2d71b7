"""Network addresses, as people write them."""

import ipaddress
from urllib.parse import urlsplit

from sweep._errors import InputError

LOOPBACK_HTTP = "127.0.0.1:0"  # Dask serves HTTP even with its dashboard off


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def split(address: str, default_port: int | None = None) -> tuple[str, str, int | None]:
    """A scheduler's scheme, which may be empty, its host and its port."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        port = parts.port or default_port
        if parts.hostname and (port or parts.scheme not in ("", "tcp", "tls")):
            return parts.scheme, parts.hostname, port
    except ValueError:
        pass
    raise InputError(f"{address!r} is not a scheduler's address, like tls://head-node:8786")
