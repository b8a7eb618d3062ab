"""One module for each subcommand: its docstring is the help, with `configure(parser)` and `run(args)`."""
