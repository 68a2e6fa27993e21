"""The running program: wire, upstreams, monitor, store, workspace and command line."""
