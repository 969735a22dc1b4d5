"""`python -m daapi FD`: serve on a listening socket that `dalab serve` keeps across restarts."""

import socket
import sys

from daapi.server import serve
from dastore.settings import load_settings

if __name__ == "__main__":
    serve(load_settings(), socket.socket(fileno=int(sys.argv[1])))
