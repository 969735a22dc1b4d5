"""What the dashboard asks a server for: a file's preview, a comparison, and a view to print."""

import pytest

from tests.test_api import SMALL, finish

pytestmark = pytest.mark.xdist_group("server")


def previewed(server, content, **keys):
    dataset = server.http.post("/v1/datasets", content=content, params={"unchecked": True}).json()
    return server.http.post(f"/v1/datasets/{dataset['id']}/preview", json=keys)


def test_a_preview_reads_as_its_keys_say(server):
    content = 'time,n\n1,-999\n2,"1,431"\n3,"2,500"\n'
    assert "decimal" in previewed(server, content).json()["problem"]
    for mark, first in ((".", 1431), (",", 1.431)):
        found = previewed(server, content, decimal=mark, missing=[-999]).json()
        assert found["series"][0]["first_value"] == first
        assert found["rows"][-2] == ["2", str(first)]
    refused = previewed(server, content, decimals=",")
    assert refused.status_code == 422 and "decimal" in refused.json()["errors"][0]["message"]


def test_a_thinned_preview_says_so_and_keeps_a_spike(server):
    rows = "".join(f"{t},{50 if t == 4321 else t % 7}\n" for t in range(1, 9000))
    figure = previewed(server, f"time,n\n{rows}").json()["figure"]
    assert "thinned" in figure["layout"]["title"]["text"]
    assert max(figure["data"][0]["y"]) == 50 and len(figure["data"][0]["y"]) < 1100


def test_only_the_same_problem_is_ranked_in_a_comparison(server):
    changes = {}, {"method": "free_run"}, {"seed": 5}
    ids = [finish(server, SMALL | change)["id"] for change in changes]
    found = server.http.get("/v1/comparison", params={"experiment": ids}).json()
    assert [one["id"] for one in found["experiments"]] == ids
    assert "same truth" in found["verdicts"][0]
    best, worse, apart = (row["difference_from_best"] for row in found["rows"])
    assert best == 0 and worse > 1 and not apart
    assert ["method.name", "etkf", "free_run", "etkf"] in found["differences"]


@pytest.mark.parametrize(
    "view",
    [
        {"range": "xaxis,1"},
        {"range": "zaxis,1,2"},
        {"range": "xaxis,1,nan"},
        {"range": "xaxis,1,1"},
        {"range": "yaxis,0,999"},
        {"hidden": 99},
        {"eye": "1,1,1"},
    ],
    ids=str,
)
def test_a_view_that_cannot_be_printed_is_refused(server, view):
    reply = server.http.get(f"/v1/runs/{finish(server, SMALL)['id']}-0/figures/errors", params=view)
    assert reply.status_code == 422 and reply.json()["errors"][0]["field"] in view
