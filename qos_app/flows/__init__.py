"""What was promised: admission, reservations and repair. No I/O of its own.

A request enters by `admission`. A fault enters by `reroute`: `health` lists the flow's faults, the
`monitor` says which are due, and `repair` looks for their remedies. Both then go one way:
`placement` has `paths` decide, and `provision` install.
"""
