"""The lqgame-mpc command, one file a subcommand."""
