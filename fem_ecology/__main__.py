"""`python -m fem_ecology` is the `fem-ecology` command."""

from fem_ecology.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
