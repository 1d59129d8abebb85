"""``python -m kennfeld``."""

from kennfeld.cli.main import main

if __name__ == "__main__":
    main()
