"""`python -m sweep` is the `sweep` command."""

from sweep._cli import main

main()
