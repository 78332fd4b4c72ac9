"""``python -m stratapam_service`` is the ``stratapam`` command."""

from stratapam_service.cli import main

if __name__ == "__main__":
    main(prog_name="stratapam")
