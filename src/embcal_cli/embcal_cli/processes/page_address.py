"""Where the page listens, as the user says it."""

import ipaddress
from dataclasses import dataclass

from embcal_core.errors import EmbcalError

LOOPBACK, EVERY_INTERFACE = "127.0.0.1", "0.0.0.0"
USUAL_PORT = 8470
CHOICES = "local (the default), network for a phone, an address of this host, or off; :PORT may follow"


@dataclass(frozen=True)
class Address:
    host: str = LOOPBACK
    port: int = USUAL_PORT  # 0 for any that is free
    needs_token: bool = False


def parse_address(text: str) -> Address | None:
    """None for `off`."""
    host, colon, port = text.strip().lower().partition(":")
    if host == "off" and not colon:
        return None
    if colon and not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
        raise EmbcalError(f"'{text}' needs a port from 0 to 65535 after its colon. Give {CHOICES}.")
    number = int(port) if colon else USUAL_PORT
    if host in ("", "local", "localhost"):
        return Address(LOOPBACK, number)
    try:
        return Address(EVERY_INTERFACE if host == "network" else str(ipaddress.IPv4Address(host)), number, True)
    except ValueError:
        raise EmbcalError(f"'{text}' is not an address for the page. Give {CHOICES}.") from None
