"""One log format for every process."""

import logging

from dastore.settings import Settings


def _without_traceback(record: logging.LogRecord) -> bool:
    """Celery reports a lost child or broker, both routine here, with a page of its own frames."""
    if record.name.startswith("celery.worker") and record.levelno < logging.CRITICAL:
        record.exc_info = record.exc_text = None
    return True


def configure_logging(settings: Settings) -> None:
    layout = "%(asctime)s %(levelname)s %(name)s[%(process)d] %(message)s"
    logging.basicConfig(level=logging.WARNING, format=layout)
    logging.getLogger().handlers[0].addFilter(_without_traceback)
    for package in ("dalab", "daapi", "daworker", "dastore"):
        logging.getLogger(package).setLevel(settings.log_level)
