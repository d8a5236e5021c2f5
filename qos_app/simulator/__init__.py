"""`qos simulate`: random requests put to the controller's planner and reservations.

There are no switches and no packets. `api` makes a `study` of the user's arguments. Its runs go to
this machine's cores (`pool`) or to Dask (`cluster`). In a run (`replication`), `workload` draws
the requests and `admission` decides them. `summary` makes results of the runs.
"""
