"""The command line: arguments, progress and exit status. Commands import their jobs late, to keep help quick."""
