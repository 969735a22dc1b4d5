"""One log format for every process."""

import logging

from dastore.settings import Settings


def configure_logging(settings: Settings) -> None:
    layout = "%(asctime)s %(levelname)s %(name)s[%(process)d] %(message)s"
    logging.basicConfig(level=logging.WARNING, format=layout)
    for package in ("dalab", "daapi", "daworker", "dastore"):
        logging.getLogger(package).setLevel(settings.log_level)
