"""The long mode: plays histories with new seeds, and shrinks the first fault of each kind."""

import argparse
import gc
import logging
import random
import sys
import time
from collections import Counter

from tests.oracle.history import random_history
from tests.oracle.player import play
from tests.oracle.shrink import shrink


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.oracle", description=__doc__)
    parser.add_argument("--histories", type=int, default=1000, help="how many to play")
    parser.add_argument("--seed", type=int, help="of the first history; by default a new one")
    parser.add_argument("--no-shrink", action="store_true", help="only list the faults")
    parser.add_argument("--log", action="store_true", help="show each step, answer and event")
    options = parser.parse_args()
    first = random.randrange(10**9) if options.seed is None else options.seed
    logging.getLogger("qos_app").addHandler(logging.NullHandler())
    gc.freeze()  # or the collector walks through every imported module again and again
    print(f"seeds {first} to {first + options.histories - 1}", flush=True)
    kinds, failed = Counter(), 0
    for seed in range(first, first + options.histories):
        history = random_history(seed)
        faults = play(history, print if options.log else None)
        failed += bool(faults)
        for kind, text in faults.items():
            print(f"seed {seed}: {kind}: {text}", flush=True)
            if not kinds[kind] and not options.no_shrink:
                print(shrink(history, kind), flush=True)
            kinds[kind] += 1
    print(
        f"{failed} of {options.histories} histories failed, in {time.process_time():.0f} s of CPU"
    )
    for kind, count in kinds.most_common():
        print(f"{count:6} {kind}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
