import pytest

from qos_app.topology import TopologyError, load_topology
from qos_app.topology.demands import load_demands
from tests.topology import examples
from tests.topology.examples import SNDLIB, SNDLIB_XML

XML_DEMAND = "<demands><demand id='d'><source>A</source><target>C</target><demandValue>0.005"
FILES = {
    "list.csv": "source,dest,traffic\nA,C,5\nA,B,0",
    "bare.txt": "A C 5",
    "counted.txt": "1\nA C 5",
    "tables.txt": "LINKS\nsrc dst\nA B\n\nDEMANDS\nsrc dst demand\nA C 5",
    "matrix.csv": ",C,B,A\nC,0,0,0\nB,0,0,0\nA,5,0,0",
    "matrix.txt": "0 0 5\n0 0 0\n0 0 0",
    "reordered.csv": ",C,A,B\nA,5,0,0\nB,0,0,0\nC,0,0,0",
    "names-last.csv": "C,A,B,\n5,0,0,A\n0,0,0,B\n0,0,0,C",
    "names-second.csv": "C,,A,B\n5,A,0,0\n0,B,0,0\n0,C,0,0",
    "series.txt": "0 0 5 0 0 0 0 0 0\n0 7 0 0 0 0 0 0 0",
    "matrix.json": "[[0, 0, 5], [0, 0, 0], [0, 0, 0]]",
    "mapping.json": '{"demands": {"A": {"C": 5}}}',
    "list.yaml": "- {src: A, dst: C, rate: 5}",
    "sndlib.txt": SNDLIB + "DEMANDS (\n  d ( A C ) 1 0.005 UNLIMITED\n)\n",
    "sndlib.xml": SNDLIB_XML.replace(
        "</network>", f"{XML_DEMAND}</demandValue></demand></demands></network>"
    ),
}


@pytest.fixture
def demands(load, tmp_path):
    def demands(text, name="demands", network="A B\nB C", **how):
        (tmp_path / name).write_text(text)
        return load_demands(tmp_path / name, load(network, "net"), **how)

    return demands


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_same_demand(demands, name):
    assert demands(FILES[name], name) == [("A", "C", 5)]


def test_repetita_gives_rates_in_kbit_and_nodes_by_their_place(demands):
    network = examples.FILES["net.graph"].replace("A 0.0", "2 0.0")
    assert demands("DEMANDS 1\nlabel src dest bw\nd 0 2 5000", network=network) == [("2", "C", 5)]


def test_one_matrix_of_a_series_is_chosen_and_the_order_of_nodes_is_stated(demands, caplog):
    series = FILES["series.txt"]
    assert demands(series, network="1 3\n3 2", matrix_number=2) == [("1", "2", 7)]
    assert "read matrix 2 of 2; --matrix N chooses another" in caplog.text
    assert 'for the nodes "1", "2", "3"' in caplog.text
    with pytest.raises(TopologyError, match="there is no matrix 3; it has 2"):
        demands(series, matrix_number=3)
    with pytest.raises(TopologyError, match="--matrix is for a file that has a whole matrix"):
        demands("A C 5", matrix_number=1)


def test_a_list_of_three_pairs_is_no_matrix(demands):
    assert demands("1 2\n1 3\n2 3", network="1 2\n2 3") == [
        (*ends, 1) for ends in ("12", "13", "23")
    ]


def test_a_named_network_brings_its_own_demands():
    found = load_demands("sndlib/abilene", load_topology("sndlib/abilene"))
    assert len(found) == 132
    assert ("IPLSng", "STTLng", 3580) in found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("src,dst,rate\nA,X,5", 'line 2: there is no node "X"'),
        ("src,dst,rate\nA,B,5\nA,C,", "line 3: this demand has no rate"),
        ("0 1 1 1\n1 0 1 1\n1 1 0 1\n1 1 1 0", "4 rows and no names; the network has 3"),
        (",A,B,C,Total\nA,0,1,2,3\nB,1,0,1,2\nC,1,1,0,2", 'line 1: .* no row is called "Total"'),
        (",A,B\nA,0,1\nB,1,0\nSum,1,1", 'no column is called "Sum"'),
        (SNDLIB, "there are no requests in it"),
    ],
)
def test_demands_that_do_not_fit_are_refused(demands, text, message):
    with pytest.raises(TopologyError, match=message):
        demands(text)
