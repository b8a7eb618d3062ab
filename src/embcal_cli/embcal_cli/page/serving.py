"""Serves a page beside other work, and tells the terminal how to reach it."""

import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psutil
import qrcode

from embcal_cli.page.server import POLL_S, Page, PageServer
from embcal_cli.processes.page_address import EVERY_INTERFACE, LOOPBACK, Address
from embcal_core.errors import EmbcalError

_FAREWELL_S = 0.5  # for a phone to ask once more
_VIRTUAL_PREFIXES = ("br-", "docker", "lxc", "lxd", "tap", "tun", "veth", "virbr", "vmnet", "wg")  # of interfaces


@contextmanager
def serving(page: Page, address: Address | None) -> Iterator[PageServer | None]:
    """The work goes on without the page if that cannot be served. At its end, the phones learn how it went."""
    if not (server := address and _open(page, address)):
        yield None
        return
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    ended = {"well": False, "words": ""}
    try:
        yield server
        ended["well"] = True
    except EmbcalError as error:
        ended["words"] = str(error)
        raise
    finally:
        page.state.set(ended=ended)
        if time.monotonic() < server.asked_at + 2 * POLL_S:
            time.sleep(_FAREWELL_S)
        server.shutdown()
        server.server_close()


def _open(page: Page, address: Address) -> PageServer | None:
    try:
        server = PageServer(page, address)
    except OSError as error:
        print(
            f"embcal: going on with no page, since it cannot listen on {address.host} ({error.strerror}). "
            f"This host has {', '.join(own_addresses())}.",
            file=sys.stderr,
        )
        return None
    if address.port not in (0, server.port):
        print(f"Port {address.port} is not free, so the page has {server.port}.")
    if not server.token:
        print(f"The page: {server.link(LOOPBACK)} (--page network opens it to a phone)", flush=True)
        return server
    first, *others = own_addresses() if address.host == EVERY_INTERFACE else [address.host]
    code = qrcode.QRCode(error_correction=qrcode.ERROR_CORRECT_L, border=2)
    code.add_data(server.link(first))
    code.print_ascii(tty=sys.stdout.isatty(), invert=True)
    print(f"The page, for anyone who has this link: {server.link(first)}")
    for other in others:
        print(f"From another network: {server.link(other)} (--page {other} shows its QR code)")
    sys.stdout.flush()
    return server


def own_addresses() -> list[str]:
    """Of this host, from the likeliest to be on a phone's network: Wi-Fi, then wires, then virtual ones."""
    running = {name for name, figures in psutil.net_if_stats().items() if figures.isup}
    found = [
        (not name.startswith("wl"), name.startswith(_VIRTUAL_PREFIXES), each.address)
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if name.partition(":")[0] in running and each.family == socket.AF_INET and not each.address.startswith("127.")
    ]
    return [address for *_, address in sorted(found)] or [LOOPBACK]
