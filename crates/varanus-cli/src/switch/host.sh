#!/bin/sh
# Runs a command, or else a shell, on one of the sandbox's hosts.
host=@PID@
[ $# -gt 0 ] || set -- "${SHELL:-sh}"
set -- --target $host --net setpriv --pdeathsig KILL "$@"
# Without root the sandbox has a user namespace, which another terminal must join first.
if [ "$(readlink /proc/self/ns/user)" != "$(readlink /proc/$host/ns/user)" ]; then
    set -- --user --preserve-credentials "$@"
fi
exec nsenter "$@"
