"""A study's runs, spread over the workers of a Dask cluster."""

import logging
import pickle
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from qos_app.routing.plugins.files import needed_files
from qos_app.simulator.replication import Tally
from qos_app.simulator.study import RunKey, Study

log = logging.getLogger("qos_app")

CONNECT_TIMEOUT_S = 10
_CODE_FOLDER = Path(".algorithm")


def run_on_dask(study: Study, address: str, report: Callable[[float], None]) -> list[Tally]:
    """A tally for each of the study's keys. `report` is told the share that is done."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise OSError("a cluster needs Dask: pip install 'qos-app[dask]'") from None

    files = {choice.name: _read_files(choice.file, study) for choice in study.algorithms}
    with Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False) as client:
        if not client.nthreads():
            log.warning("Waiting for a worker to join %s.", address)
        # As a task's result, and unlike scattered data, this outlives the worker that holds it.
        parcel = client.submit(bytes, pickle.dumps((replace(study), files)), pure=False)
        futures = [
            client.submit(_run, parcel, pickle.dumps(x), pure=False) for x in study.run_keys()
        ]
        try:
            for done, future in enumerate(as_completed(futures, loop=client.loop), 1):
                future.result()
                report(done / len(futures))
            return client.gather(futures)
        except KilledWorker:
            raise OSError(f"{address}: workers kept dying during one run; see their logs") from None
        except ImportError as error:
            raise OSError(f"{address}: a worker lacks this version of qos-app: {error}") from None


def _read_files(script: Path | None, study: Study) -> dict[Path, bytes]:
    """By their paths on a worker, from the working folder."""
    if script is None:
        return {}
    beside, in_working_folder = needed_files(script, study.params.values())
    files = {_CODE_FOLDER / file: (script.parent / file).read_bytes() for file in beside}
    return files | {file: file.read_bytes() for file in in_working_folder}


def _run(parcel: bytes, pickled_key: bytes) -> Tally:
    study, files = pickle.loads(parcel)
    key: RunKey = pickle.loads(pickled_key)
    with TemporaryDirectory(prefix="qos-run-") as name:
        folder = Path(name)
        for file, content in files[key.algorithm.name].items():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            (folder / file).write_bytes(content)
        if script := key.algorithm.file:
            key = key._replace(
                algorithm=key.algorithm.moved_to(folder / _CODE_FOLDER / script.name)
            )
        return study.run(key, folder=folder)
