"""``python -m lqgame_mpc`` is ``lqgame-mpc``."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
