"""`python -m streamsketch` is the command line."""

from streamsketch.cli.main import main

if __name__ == "__main__":
    main()
