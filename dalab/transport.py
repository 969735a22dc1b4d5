"""Requests that can be sent again without harm, and are."""

import ipaddress
import secrets
import time
from collections.abc import Callable
from typing import IO, Any

import httpx

from dalab.errors import ApiError, Unreachable

_PASSING = 502, 503, 504


def _refusal(response: httpx.Response) -> ApiError:
    try:
        problem = response.json()
        return ApiError(response.status_code, problem["detail"], problem.get("errors", ()))
    except (ValueError, KeyError, TypeError):
        return ApiError(
            response.status_code,
            f"{response.url} answered {response.status_code}, and not as dalab does",
        )


def _is_this_machine(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.removesuffix(".").rpartition(".")[2] == "localhost"
    address = getattr(address, "ipv4_mapped", None) or address
    return address.is_loopback or address.is_unspecified


def _may_pass(response: httpx.Response) -> bool:
    return response.status_code in _PASSING and b'"type":"disk-full"' not in response.content


class Transport:
    def __init__(self, url: str, token: str | None, timeout: float, retries: int) -> None:
        if token and not (token.isascii() and token.isprintable()):
            raise ApiError(401, "the token holds characters that no token has; copy it again")
        self.url, self.retries, self.answered = url, retries, False
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            # A transport of our own keeps the environment's proxies out.
            direct = httpx.HTTPTransport() if _is_this_machine(httpx.URL(url).host) else None
            self.http = httpx.Client(
                base_url=f"{url}/v1", headers=headers, timeout=timeout, transport=direct
            )
        except httpx.InvalidURL as error:
            raise Unreachable(f"{url} is no URL ({error}); check --url or DALAB_URL") from None

    def _send(
        self, method: str, path: str, read: Callable[[httpx.Response], Any], **options: Any
    ) -> Any:
        options["params"] = {k: v for k, v in options.get("params", {}).items() if v is not None}
        options["headers"] = {"Idempotency-Key": options.pop("key", None) or secrets.token_hex(16)}
        attempt = 0
        while True:
            try:
                with self.http.stream(method, path, **options) as response:
                    self.answered = True
                    if response.is_success:
                        return read(response)
                    response.read()
                    if attempt and method == "DELETE" and response.status_code == 404:
                        return None  # the first try went through after all
                    if not _may_pass(response) or attempt >= self.retries:
                        raise _refusal(response)
            except httpx.TransportError as error:
                # A server that has never answered is more likely absent than restarting.
                if attempt >= (self.retries if self.answered else min(self.retries, 2)):
                    remedy = "start one with `dalab serve`, or set DALAB_URL"
                    raise Unreachable(
                        f"no dalab server answers at {self.url} ({error}); {remedy}"
                    ) from None
            time.sleep(min(0.25 * 2**attempt, 8))
            attempt += 1

    def json(self, method: str, path: str, **options: Any) -> Any:
        def read(response: httpx.Response) -> Any:
            try:
                return response.json() if response.read() else None
            except ValueError:
                raise _refusal(response) from None

        return self._send(method, path, read, **options)

    def download(self, path: str, file: IO[bytes], **params: Any) -> None:
        def copy(response: httpx.Response) -> None:
            file.seek(0)
            file.truncate()
            file.writelines(response.iter_bytes())

        self._send("GET", path, copy, params=params, timeout=httpx.Timeout(30, read=600))

    def pages(self, path: str, most: int | None = None, **params: Any) -> list[dict[str, Any]]:
        items: list[dict[str, Any]] = []
        while most is None or len(items) < most:
            limit = 500 if most is None else min(most - len(items), 500)
            page = self.json("GET", path, params={**params, "limit": limit})
            items += page["items"]
            params["cursor"] = page["next"]
            if not page["next"]:
                break
        return items
