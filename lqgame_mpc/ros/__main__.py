"""``python -m lqgame_mpc.ros NODE [--ros-args ...]`` starts a node without its script."""

import sys

from .main import NODES, run_node

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in NODES:
        print(f"usage: python -m lqgame_mpc.ros {'|'.join(NODES)} [ARGUMENT...]", file=sys.stderr)
        raise SystemExit(2)
    raise SystemExit(run_node(sys.argv[1], sys.argv[2:]))
