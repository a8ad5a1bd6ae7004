"""Runs pqnet with the start method that billiard takes on macOS."""

if __name__ == "__main__":
    import billiard

    from pqnet.cli.main import main

    billiard.set_start_method("spawn", force=True)
    main()
