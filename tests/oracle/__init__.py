"""An oracle for the controller: random histories, judged by packets, the API and brute force.

    history      the steps of a history, and how random ones are made
    player       plays a history on model switches, while `traffic` keeps sending
    snapshot     what the API says at one moment, beside what is really so
    complaints   what is wrong in one snapshot, and for how long that may last
    verdicts     what is wrong with the packets and the answers of a whole history
    brute_force  whether a flow could have a path, by trying every path

None of it asks the product's planner what is possible. `python -m tests.oracle` plays new seeds.
"""
