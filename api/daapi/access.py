"""Who may ask: the holder of a token or, where none is required, a program on this machine."""

import ipaddress
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from daapi.services import Service, Services
from dastore import tokens
from dastore.errors import Forbidden
from dastore.tokens import User

LOCAL_USER = User("local", admin=True)
_bearer = HTTPBearer(auto_error=False, description="From `dalab token create`.")


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def requires_token(services: Services) -> bool:
    wanted = services.settings.require_token
    if not services.loopback:
        return True
    return tokens.were_ever_issued(services.database) if wanted is None else wanted


def _refuse_web_pages(request: Request) -> None:
    """Host gives away a page that points its own name at this machine, and Origin any other."""
    host = request.headers.get("host", "").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if not is_loopback(name):
        raise Forbidden(
            "without tokens, this server answers to localhost only; check the Host header"
        )
    if request.headers.get("origin", f"http://{host}").lower() != f"http://{host}":
        raise Forbidden(
            "without tokens, this server takes no requests from other web pages (Origin)"
        )


def _identify(
    request: Request,
    services: Service,
    given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)],
) -> User:
    proxied = not {"forwarded", "x-forwarded-for", "x-real-ip"}.isdisjoint(request.headers.keys())
    if given:
        if user := tokens.identify(services.database, given.credentials):
            request.state.user = user.name
            return user
        problem = "the token is unknown or revoked"
    elif proxied or requires_token(services):
        problem = "this server needs a token, sent as `Authorization: Bearer TOKEN`"
    else:
        _refuse_web_pages(request)
        request.state.user = LOCAL_USER.name
        return LOCAL_USER
    remedy = "its admin makes one with `dalab token create NAME`"
    raise HTTPException(401, f"{problem}; {remedy}", {"WWW-Authenticate": "Bearer"})


SIGNED_IN = Depends(_identify)
Caller = Annotated[User, SIGNED_IN]
