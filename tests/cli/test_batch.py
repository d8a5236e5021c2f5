import csv
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

REQUESTS = "Name;From;To;Max delay (s)\nvoice;s1;s4;0,025\nbulk;S1;s4;\nfast;s1;s4;0,001\n"


def test_each_row_is_answered_in_order_and_flags_fill_its_gaps(qos):
    Path("requests.csv").write_text(REQUESTS, "utf-16")
    result = qos("route diamond --requests requests.csv --max-delay 40ms --json")
    assert [(row["name"], row["status"], row["nodes"]) for row in json.loads(result.stdout)] == [
        ("voice", "optimal", ["s1", "s3", "s4"]),
        ("bulk", "optimal", ["s1", "s2", "s4"]),
        ("fast", "infeasible", []),
    ]
    assert (result.exit_code, result.stderr) == (0, "2 optimal, 1 infeasible\n")


def test_requests_can_be_the_bodies_that_the_api_takes(qos):
    body = {"src": "s1", "dst": "s4", "max_delay_ms": 25, "bandwidth_mbps": 5, "protect": False}
    Path("requests.json").write_text(json.dumps([body]))
    result = qos("route diamond --requests requests.json")
    assert "s1 > s3 > s4" in result.stdout
    assert 'ignored "protect"' in result.stderr


def test_a_flag_picks_one_of_several_traffic_matrices(qos):
    Path("pair.txt").write_text("a b")
    Path("series.txt").write_text("0 5 0 0\n0 0 7 0")
    result = qos("route pair.txt --requests series.txt --matrix 2 --json")
    assert [(row["src"], row["dst"]) for row in json.loads(result.stdout)] == [("b", "a")]
    result = qos("simulate pair.txt --load 1 --bandwidth 1 --demands series.txt --matrix 3")
    assert "there is no matrix 3; it has 2" in result.stderr


def test_many_requests_keep_their_order_with_or_without_tuning(qos):
    bounds = range(100)
    Path("requests.csv").write_text("src,dst,delay\n" + "".join(f"s1,s4,{n}\n" for n in bounds))
    for flags in ("", "--seed 1"):
        answers = json.loads(qos(f"route diamond --requests requests.csv --json {flags}").stdout)
        costs = [answer["totals"].get("cost") for answer in answers]
        assert costs == [None] * 6 + [20] * 24 + [2] * 70


def test_names_stay_text(qos):
    Path("net.csv").write_text("src,dst\n007,=1+1\n=1+1,Zürich", "utf-8")
    Path("requests.txt").write_text("007 =1+1\n=1+1 Zürich", "utf-8")
    qos("route net.csv --requests requests.txt -o out.csv")
    qos("route net.csv --requests requests.txt -o out.json")
    lines = Path("out.csv").read_text("utf-8-sig").splitlines()
    _, first, second = csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC)
    assert first == ["1", "007", "'=1+1", "optimal", 1, 1, 1, 0, 0, "007 > =1+1"]
    assert second[-1] == "'=1+1 > Zürich"
    assert json.loads(Path("out.json").read_bytes())[0]["nodes"] == ["007", "=1+1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src,dst\ns1,s4\ns1,s44", 'line 3: there is no node "s44"; did you mean "s4"?'),
        ("src,dst,max_delay\ns1,s4,soon", 'line 2: max_delay "soon" is not a time'),
        ("src,dst,max_dealy\ns1,s4,5", 'line 1: "max_dealy" is not known'),
        ("src,dst,max_risk\ns1,s4,\ns1,s4,5", "line 3: 'risk' is not a metric"),
        ("s1,s4,25", "add a header"),
        ("src,dst", "no requests"),
    ],
)
def test_one_bad_row_stops_all_and_leaves_the_old_output(qos, text, message):
    Path("requests.csv").write_text(text)
    Path("out.csv").write_text("old")
    result = qos("route diamond --requests requests.csv -o out.csv")
    assert result.exit_code == 2
    assert message in result.stderr
    assert Path("out.csv").read_text() == "old"


def test_answers_never_replace_the_requests(qos):
    Path("requests.csv").write_text(REQUESTS)
    assert qos("route diamond --requests requests.csv -o requests.csv").exit_code == 2
    assert Path("requests.csv").read_text() == REQUESTS


def test_a_terminal_shows_progress():
    terminal, child_end = pty.openpty()
    command = [sys.executable, "-m", "qos_app.cli", "route", "diamond", "--requests", "/dev/stdin"]
    with open(terminal, "rb", buffering=0) as screen:
        result = subprocess.run(
            command,
            input=b"s1 s4\n",
            stdout=subprocess.PIPE,
            stderr=child_end,
            env=os.environ | {"TERM": "xterm"},
            check=True,
        )
        assert b"Routing" in screen.read(4096)
    os.close(child_end)
    assert b"Routing" not in result.stdout
