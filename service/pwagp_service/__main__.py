"""`python -m pwagp_service` is the `pwagp` command."""

from pwagp_service.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
