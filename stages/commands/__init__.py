"""Implement the `firesite` command. The way in is `cli.main`.

Each sub-command is a module with a function `run(options)`, which takes the arguments that `cli`
has parsed. A module is imported only when its sub-command is called.
"""
