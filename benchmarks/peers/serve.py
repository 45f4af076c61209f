"""Answer the calls of benchmarks/peer.py, on one core, until standard input closes."""

import importlib
import os
import pickle
import sys


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # XLA sizes its thread pool by this
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a peer prints stays out of the answers
    module = importlib.import_module(f"peers.{sys.argv[1]}")
    while sys.stdin.buffer.peek(1):
        function, arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(module, function)(*arguments), answers)
        answers.flush()


if __name__ == "__main__":
    main()
