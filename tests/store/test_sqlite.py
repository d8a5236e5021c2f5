import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from qos_app.store import StoreError
from tests.store.helpers import child, in_loop, leading, opened

RECORDS = {f"flow/{n}": "x" * 500 for n in range(100)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.sqlite"


async def filled(path):
    store = await leading(path)
    for key, value in RECORDS.items():
        store.write(key, value)
    assert await store.load() == RECORDS
    return store


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def on_tmpfs(folder, options):
    """A command prefix that mounts a private tmpfs on `folder`."""
    mount = f'mount -t tmpfs -o {options} tmpfs "$0" && exec "$@"'
    wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, str(folder)]
    if not shutil.which("unshare") or subprocess.run([*wrapper, "true"]).returncode:
        pytest.skip("cannot mount a tmpfs in a private namespace")
    return wrapper


@in_loop
async def test_folders_are_created_and_the_file_is_private(tmp_path):
    path = tmp_path / "a b?" / "c#%41" / "state.sqlite"
    await (await filled(path)).close()
    assert list(path.parent.iterdir()) == [path]
    assert path.stat().st_mode & 0o777 == 0o600


@in_loop
async def test_a_second_controller_is_refused_under_any_name_until_the_first_dies(path):
    alias = path.with_name("alias")
    alias.symlink_to(path)
    with child(path, "print('open'); await asyncio.sleep(60)") as first:
        assert first.stdout.readline() == "open\n"
        for name in (path, alias):
            with pytest.raises(StoreError, match="in use by another controller"):
                opened(name)
    await filled(alias)


@pytest.mark.parametrize("command", [".backup {copy}", ".dump"])
@in_loop
async def test_a_backup_taken_while_the_store_is_open_restores(path, command):
    if not shutil.which("sqlite3"):
        pytest.skip("sqlite3 is not installed: apt install sqlite3")
    store, copy = await filled(path), path.with_name("copy")
    run_sql(copy, subprocess.check_output(["sqlite3", path, command.format(copy=copy)], text=True))
    await store.write("later", "1")
    assert await opened(copy).load() == RECORDS


def overwrite(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


def make_foreign(path):
    path.unlink()
    run_sql(path, "CREATE TABLE records (key, value)")


FAULTS = {
    "newer": (lambda p: run_sql(p, "UPDATE qos_app SET format_version = 99"), "newer qos-app"),
    "no version": (lambda p: run_sql(p, "DELETE FROM qos_app"), "damaged"),
    "no records": (lambda p: run_sql(p, "DROP TABLE records"), "damaged"),
    "another database": (make_foreign, "not a qos-app store"),
    "text": (lambda p: p.write_text("my notes\n" * 100), "not a qos-app store"),
    "one byte": (lambda p: p.write_text("\n"), "not a qos-app store"),
    "cut short": (lambda p: p.write_bytes(p.read_bytes()[:30_000]), "damaged"),
    "bad header": (lambda p: overwrite(p, 16, b"\xff" * 80), "damaged"),
    "bad page": (lambda p: overwrite(p, 8 * 4096, b"\xff" * 4096), "damaged"),
}


@pytest.mark.parametrize("fault", FAULTS)
@in_loop
async def test_an_unusable_file_is_refused_and_left_untouched(path, fault):
    spoil, cause = FAULTS[fault]
    await (await filled(path)).close()
    spoil(path)
    before = path.read_bytes()
    for _ in range(2):  # a refusal must not keep the lock
        with pytest.raises(StoreError, match=cause) as refusal:
            opened(path)
    assert str(path) in str(refusal.value)
    assert path.read_bytes() == before


@in_loop
async def test_the_log_of_a_newer_version_that_crashed_is_left_untouched(path):
    await (await filled(path)).close()
    crash = (
        "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1]);"
        "db.executescript('UPDATE qos_app SET format_version = 99'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", crash, path], check=True)
    files = [path, path.with_name(f"{path.name}-wal")]
    before = [file.read_bytes() for file in files]
    with pytest.raises(StoreError, match="newer qos-app"):
        opened(path)
    assert [file.read_bytes() for file in files] == before


@in_loop
async def test_a_place_that_cannot_hold_a_file_is_refused(path):
    path.write_text("a file, not a folder")
    with pytest.raises(StoreError, match="is not a file"):
        opened(path.parent)
    with pytest.raises(StoreError, match=r"cannot open .* Not a directory"):
        opened(path / "state.sqlite")


@in_loop
async def test_writes_to_a_removed_file_are_not_acknowledged(path):
    store = await filled(path)
    path.unlink()
    with pytest.raises(StoreError, match="removed or replaced"):
        await store.write("a", "1")


@pytest.mark.parametrize(("options", "cause"), [("ro", "Read-only"), ("size=4k", "has room")])
def test_a_read_only_or_full_place_is_refused(path, capfd, options, cause):
    with child(path, "pass", on_tmpfs(path.parent, options)) as process:
        process.wait()
    error = capfd.readouterr().err.splitlines()[-1]
    assert f"StoreError: cannot open the store {path}" in error
    assert cause in error


def test_a_full_disk_loses_nothing_and_writes_resume_once_there_is_room(path):
    body = """
        ballast = pathlib.Path(sys.argv[1]).with_name("ballast")
        ballast.write_bytes(bytes(600_000))
        stored = {}
        try:
            for n in itertools.count():
                await store.write(f"flow/{n}", "x" * 3000)
                stored[f"flow/{n}"] = "x" * 3000
        except StoreError as error:
            print(error)
        assert stored and await store.load() == stored
        ballast.unlink()
        await store.write("later", "1")
        await store.close()
        assert await open_store(sys.argv[1], url="").load() == {**stored, "later": "1"}
    """
    with child(path, body, on_tmpfs(path.parent, "size=1m")) as process:
        assert "disk is full" in process.stdout.read()
        assert process.wait() == 0
