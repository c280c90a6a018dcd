#!/usr/bin/python3
"""Two switches in a line with a host on each, `varanus watch` on both, and Mininet's prompt.

Run it on the patched switch, from the repository's root:

    varanus switch sandbox --hosts 0 examples/mininet_topology.py FILE [OPTION...]
"""

import subprocess
import sys
from functools import partial

from mininet.cli import CLI
from mininet.net import Mininet
from mininet.node import OVSSwitch
from mininet.topo import LinearTopo


def prompt_while_watching(net: Mininet, arguments: list[str]) -> None:
    command = ["setpriv", "--pdeathsig", "TERM", "varanus", "watch", *arguments]
    command += [switch.name for switch in net.switches]
    # A session of its own keeps Ctrl-C from it, and setpriv ends it if we are killed.
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as watch:
        try:
            CLI(net)
        finally:
            watch.terminate()


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    # Otherwise Mininet raises the whole machine's kernel limits, which two hosts do not need.
    Mininet.inited = True
    # Only the userspace datapath can be monitored. "standalone" makes a learning switch.
    switch = partial(OVSSwitch, datapath="user", failMode="standalone")
    net = Mininet(LinearTopo(k=2), switch=switch, controller=None)
    try:
        net.start()
        for host in net.hosts:
            # That datapath does not finish the checksums that TCP and UDP leave to the card.
            host.cmd("ethtool", "-K", host.defaultIntf(), "tx", "off")
        prompt_while_watching(net, sys.argv[1:])
    finally:
        net.stop()


if __name__ == "__main__":
    main()
