"""Encodings, compression, the choice of format, and damaged files of every format."""

import bz2
import contextlib
import gc
import gzip
import io
import json
import lzma
import pickle
import random
import re
import warnings

import numpy as np
import pytest

import pennylane_vqec as vqec
from pennylane_vqec.file_kinds import GRAPH_PROBLEMS
from pennylane_vqec.io import errors, text
from pennylane_vqec.model.elimination.continuous import ContinuousError

LP = "\\ café\nMax\n 2 größe + [ 2 x * k ]/2\nst\n c: x + k <= 3\nBin\n größe x\nGen\n k\nEnd\n"
MPS = (
    "NAME m\nROWS\n N o\n L c\nCOLUMNS\n m 'MARKER' 'INTORG'\n x o 1 c 1\n k c 2\nRHS\n r c 4\n"
    "RANGES\n r c 2\nBOUNDS\n UP b k 3\nQUADOBJ\n x k 1\nENDATA\n"
)
QPLIB = "q\nQBL\nminimize\n2\n1\n1\n2 1 -2\n0\n0\n0\n1\n1 1 1\n1e20\n0\n0\n1\n0\n" + "0\n" * 8
NPY = io.BytesIO()
np.save(NPY, np.eye(3, 2))
SAMPLES = {
    "m.lp": LP.encode(),
    "m.mps": MPS.encode(),
    "m.qplib": QPLIB.encode(),
    "m.opb": b"* #variable= 3 #constraint= 1\nmin: -2 x1 ~x2 +1 x3 ;\n+1 x1 +2 x2 >= 1 ;\n",
    "m.qs": b"# ObjectiveOffset 2\n2 3\n1 1 -3\n1 2 0.5\n2 2 -5\n",
    "m.qubo": b"c QUBO\np qubo 0 2 2 1\n0 0 -3\n1 1 -5\n0 1 1\n",
    "q.sparse": b"2 3\n1 1 -3\n1 2 1\n2 2 -5\n",
    "q.csv": b"title\n;a;b\na;-1;2,5\nb;0;-1\n",
    "g.col": b"c graph\np edge 3 2\nn 1 2\ne 1 2\ne 2 3\n",
    "g.gset": b"3 2\n1 2 1\n2 3 -1\n",
    "g.edges": b"a b {'weight': 2}\nb c {}\n",
    "g.csv": b'title\nsource;target;weight\na;"b c";1,5\nd;a;2\n',
    "t.csv": b"cost,risk <= 1\n1.5,2\n-1,0.5\n",
    "t.npy": NPY.getvalue(),
    "m.lp.gz": gzip.compress(LP.encode(), mtime=0),
    "m.lp.xz": lzma.compress(LP.encode()),
    "m.lp.bz2": bz2.compress(LP.encode()),
}


def options_for(name):
    return {"problem": {"g": "maxcut", "q": "qubo"}.get(name[0])}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_unicode_forms(load, describe, encoding):
    assert describe(load(LP.encode(encoding))) == describe(load(LP))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32-le"])
def test_wide_text_with_no_byte_order_mark_needs_its_encoding(load, refusal, describe, encoding):
    assert "encoding=" in refusal(LP.encode(encoding)).cause
    assert describe(load(LP.encode(encoding), encoding=encoding)) == describe(load(LP))


@pytest.mark.parametrize("name", ["é", "ÄÖÜ", "Genève", "µm", "Ã", "€", "Łódź", "вес", "赶合"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.filterwarnings("ignore::UnicodeWarning")
def test_the_letters_of_a_short_file_do_not_sway_its_encoding(load, name, encoding):
    data = f"{name} {name}1\n".encode(encoding, "replace")
    problem = load(data, "g.edges", problem="clique")
    assert [v.name for v in problem.variables] == data.decode(encoding).split()


@pytest.mark.parametrize("name", ["m.opb", "m.qs", "m.qubo", "q.sparse", "q.csv"])
def test_files_saved_again(load, describe, name):
    plain = SAMPLES[name].decode()
    expected = describe(load(plain, name, **options_for(name)))
    for data in (
        plain.replace("\n", " \r\n\r\n").encode("utf-16"),
        plain.replace(" ", "\t").replace("-", "\u2212").strip().encode("utf-8-sig"),
        gzip.compress(plain.encode()),
    ):
        assert describe(load(data, name, **options_for(name))) == expected


def test_a_code_page_is_guessed_openly(load, refusal, describe):
    with pytest.warns(UnicodeWarning, match="größe"):
        assert describe(load(LP.encode("cp1252"))) == describe(load(LP))
    mixed = LP.encode().replace("2 größe".encode(), "2 größe".encode("cp1252"))
    assert "was read as cp1252" in refusal(mixed).cause
    assert "'no-such-page'" in refusal(LP.encode("cp1252"), encoding="no-such-page").cause
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        load(LP.replace("größe", "size").encode("cp1252"))
        russian = LP.replace("größe", "вес").replace("é", "e").encode("cp1251")
        assert load(russian, encoding="cp1251").variables[0].name == "вес"
        assert load(b"\\ENCODING=ISO-8859-1\n" + LP.encode()).variables[0].name == "größe"
        assert load(b"\\ENCODING=cp1251\n" + russian).variables[0].name == "вес"


@pytest.mark.filterwarnings("ignore:.*node weights")
@pytest.mark.parametrize("name", SAMPLES)
def test_content_decides_where_the_name_does_not(load, name):
    expected = repr(load(SAMPLES[name], name, **options_for(name)))
    assert repr(load(SAMPLES[name], name.upper(), **options_for(name))) == expected
    assert repr(load(SAMPLES[name], "download.txt", **options_for(name))) == expected


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_cut_off_or_too_large(refusal, monkeypatch, compress):
    assert "cut off" in refusal(compress(LP.encode())[:-9]).cause
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    assert "larger than" in refusal(compress(b" " * 2**21)).cause


@pytest.mark.parametrize("suffix", [".gz", ".bz2", ".xz", ".zst"])
def test_the_content_and_not_the_name_says_what_is_compressed(load, describe, tmp_path, suffix):
    problem = load(LP, "unpacked.lp" + suffix)
    vqec.write(problem, path := tmp_path / ("packed.lp" + suffix))
    assert not path.read_bytes().isascii()
    assert describe(load(path.read_bytes())) == describe(problem)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f8", ">f4", "i1"])
def test_a_numpy_file_in_any_layout(load, order, dtype):
    np.save(file := io.BytesIO(), np.array([[3, -1], [1, 1], [5, -2]], dtype, order=order))
    assert vqec.solve_exactly(load(file.getvalue(), "t.npy")).objective == pytest.approx(2)


def test_a_graph_needs_a_problem_and_a_model_takes_none(load, refusal):
    assert all(name in refusal(SAMPLES["g.col"], "g.col").cause for name in GRAPH_PROBLEMS)
    assert "not a graph" in refusal(LP, problem="maxcut").cause
    with pytest.raises(ValueError, match="'independent-set'"):
        load(SAMPLES["g.col"], "g.col", problem="colouring")


def test_files_of_other_kinds(refusal):
    assert "not a model" in refusal("Dear reader, hello.\n", "notes.txt").cause
    assert "binary data" in refusal(bytes(range(256))).cause
    assert "workbook" in refusal(b"PK\x03\x04....", "t.csv").cause
    market = "%%MatrixMarket matrix coordinate real symmetric\n3 3 1\n2 1 1\n"
    assert "another format" in refusal(market, "g.mtx", problem="maxcut").cause


def test_errors_survive_pickling_and_escape_control_characters(refusal):
    error = refusal("\x1b[2Jhello")
    assert "\x1b" not in str(error)
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def mutate(data, rng):
    pieces = re.findall(rb"\s|[^\s,;]+|.", data, re.S)
    odd = b'0 -1 1e400 1e308 nan inf 99999999999999999999 [ ] * ^ : = <= - / " , ; # { end RHS'
    for _ in range(rng.randint(1, 3)):
        k = rng.randrange(len(pieces))
        pieces[k] = rng.choice(
            [
                b"",
                b"\n",
                pieces[k] * 2,
                rng.choice(pieces),
                rng.choice(odd.split()),
                rng.randbytes(1),
            ]
        )
    data = b"".join(pieces)
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data


@pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_mutated_files_give_a_model_or_our_error(load, name):
    rng = random.Random(name)
    for _ in range(300):
        saved_as = rng.choice([name, name, "unknown"])
        with contextlib.suppress(vqec.FormatError, ContinuousError):
            problem = load(mutate(SAMPLES[name], rng), saved_as, **options_for(name))
            assert np.isfinite(problem.evaluate("1" * problem.n_qubits))


def test_public_files_do_what_is_expected(instances):
    for entry in json.loads((instances / "expected.json").read_text()):
        path = instances / entry["file"]
        if entry["expect"] == "refuse":
            check_mixed_file(path)
            continue
        is_graph = entry["format"] in ("dimacs", "edgelist")
        maximize = False if entry["writer"] == "GLPK" else None
        problem = vqec.read(
            path, problem="independent-set" if is_graph else None, maximize=maximize
        )
        found = problem.sense, problem.n_variables, problem.n_constraints
        assert found == (entry["sense"], entry["n_vars"], entry["n_constraints"]), path.name
        assert entry["n_bits"] in (None, problem.n_qubits), path.name
        if entry["expect"] == "solve":
            assert enumerated_optimum(problem) == pytest.approx(entry["optimum"]), path.name


def check_mixed_file(path):
    cause = {
        "qplib_mipband.qplib": "not linear",
        "docplex_mixed_qcqp.lp": "not linear",
        "pyomo_unbounded_int.lp": "is unbounded",
        "pulp_sense_max.mps": "is unbounded",
    }.get(path.name)
    if cause is None:
        # SCIP finds it infeasible too.
        assert not vqec.solve_exactly(vqec.read(path)).feasible
        return
    with pytest.raises(vqec.FormatError, match=rf"line \d+: Variable .*{cause}"):
        vqec.read(path)


def enumerated_optimum(problem):
    n, observables = problem.n_qubits, problem.observables
    bits = ((np.arange(2**n)[:, None] >> np.arange(n)) & 1).astype(np.uint8)
    values = observables.bodies(bits)[0][observables.feasible(observables.score(bits))]
    return getattr(values, problem.sense)() if len(values) else None


def test_a_refusal_leaves_the_garbage_collector_on(tmp_path):
    (path := tmp_path / "empty.lp").touch()
    with pytest.raises(vqec.FormatError):
        vqec.read(path)
    assert gc.isenabled()


@pytest.mark.parametrize(
    ("name", "head", "row", "tail"),
    [
        ("m.lp", "Min\n x\nst\n", " {}: x + y >= 1\n", "End\n"),
        ("m.lp", "Min\n x\nst\n", " x + y >= 1 \n\\ {}\n", "End\n"),
        ("m.mps", "NAME\nROWS\n N o\n", " G {}\n", "COLUMNS\n x o 1\nENDATA\n"),
    ],
    ids=["named", "unnamed", "mps"],
)
def test_one_row_too_many_is_counted_before_parsing(refusal, monkeypatch, name, head, row, tail):
    content = head + "".join(row.format(f"c{k:0200}") for k in range(6000)) + tail
    monkeypatch.setitem(errors.LIMITS, "constraints", 5999)
    error = refusal(content, name)
    assert (error.line, "5,999 constraints" in error.cause) == (None, True)
