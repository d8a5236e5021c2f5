"""Algorithms that users write: functions or classes on a networkx graph.

`choice` reads the name that a user gives, `loading` finds the code, and `files` lists the files
that it needs. `call` puts a request to it and checks the answer, with a graph from `graphs` and
the rest from `context`. `worker` does that in another process, and `solver` makes a solver of
either.
"""
