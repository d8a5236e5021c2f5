from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("link.csv").write_text("src,dst,delay,cost,capacity,price\na,b,4,3,10,7\n")
    return tmp_path
