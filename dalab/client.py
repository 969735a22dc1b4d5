"""The Python client."""

import builtins
import os
from typing import Any, Literal, Self

from dacore.waits import log
from dalab.handles import Experiment, Run, segment
from dalab.sending import as_body, upload
from dalab.transport import Transport

DEFAULT_URL = "http://127.0.0.1:8000"
Reply = dict[str, Any]


class Client:
    """`url` and `token` default to DALAB_URL and DALAB_TOKEN. A spec is a dict, Spec or path."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        timeout: float = 60,
        retries: int = 8,
    ) -> None:
        url = (url or os.environ.get("DALAB_URL") or DEFAULT_URL).rstrip("/")
        self.url = url if "://" in url else f"http://{url}"
        token = (token or os.environ.get("DALAB_TOKEN") or "").strip()
        self._transport = Transport(self.url, token, timeout, retries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def close(self) -> None:
        """Close the connections. A `with` block does so at its end."""
        self._transport.http.close()

    def _body(self, spec: Any) -> str:
        return as_body(self._transport, spec)

    def submit(self, spec: Any, *, idempotency_key: str | None = None) -> Experiment:
        """Queue a specification, and upload the files that it names. It does not wait."""
        reply = self._transport.json(
            "POST", "/experiments", content=self._body(spec), key=idempotency_key
        )
        for warning in reply.get("warnings", ()):
            log.warning("warning: %s", warning)
        return Experiment(self._transport, reply)

    def validate(self, spec: Any) -> Reply:
        """The full specification, the number of runs and the size of the output."""
        return dict(self._transport.json("POST", "/experiments/validate", content=self._body(spec)))

    def reproduce(self, preset: str, size: Literal["quick", "full"] = "quick") -> Experiment:
        """Queue a published study by its name."""
        path = f"/presets/{segment(preset)}/experiments"
        return Experiment(
            self._transport, self._transport.json("POST", path, params={"size": size})
        )

    def experiment(self, id: str) -> Experiment:
        """The experiment with this id."""
        return Experiment(
            self._transport, self._transport.json("GET", f"/experiments/{segment(id)}")
        )

    def run(self, id: str) -> Run:
        """The run with this id, such as `4f2a9c01b7de-0`."""
        return Run(self._transport, self._transport.json("GET", f"/runs/{segment(id)}"))

    def cancel(self, id: str) -> Experiment:
        """Stop the experiment with this id."""
        return self.experiment(id).cancel()

    def list(
        self,
        *,
        owner: str | None = None,
        status: str | None = None,
        model: str | None = None,
        method: str | None = None,
        text: str | None = None,
        limit: int | None = 50,
    ) -> builtins.list[Experiment]:
        """Newest first."""
        filters = {"owner": owner, "status": status, "model": model, "method": method, "text": text}
        return [
            Experiment(self._transport, item)
            for item in self._transport.pages("/experiments", limit, **filters)
        ]

    def upload(self, path: Any, *, unchecked: bool = False) -> Reply:
        """A file, a DataFrame or an xarray Dataset. Returns its id, and what the server understood.

        `unchecked` also keeps a file with faults, which `columns` or `missing` may avoid.
        """
        return upload(self._transport, path, unchecked=unchecked)

    def datasets(self) -> builtins.list[Reply]:
        """The uploads, newest first."""
        return self._transport.pages("/datasets")

    def dataset_uses(self, id: str) -> Reply:
        """The `experiments` that hold an upload's values, and other `copies` of its file."""
        return dict(self._transport.json("GET", f"/datasets/{segment(id)}/uses"))

    def delete_dataset(self, id: str, *, with_experiments: bool = False) -> None:
        """Experiments that use it keep its file, and go on working, unless they are deleted too.

        It warns of whatever remains.
        """
        uses, params = self.dataset_uses(id), {"with_experiments": with_experiments or None}
        self._transport.json("DELETE", f"/datasets/{segment(id)}", params=params)
        if uses["experiments"] and not with_experiments:
            labels = ", ".join(one["id"] for one in uses["experiments"][:20])
            log.warning(
                "warning: its file stays in the database for the experiments that use it, and "
                "their output holds its values: %s. To remove those too, delete it again with "
                "`with_experiments=True`, or `--with-experiments`.",
                labels + ", ..." * (len(uses["experiments"]) > 20),
            )
        if uses["copies"]:
            log.warning("warning: the same file is also stored as %s.", ", ".join(uses["copies"]))

    def presets(self) -> builtins.list[Reply]:
        """The published studies that `reproduce` takes."""
        return builtins.list(self._transport.json("GET", "/presets")["items"])

    def catalog(self) -> Reply:
        """The server's models and methods, with their keys, and its limits."""
        return dict(self._transport.json("GET", "/catalog"))
