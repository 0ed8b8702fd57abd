import io

import numpy as np
import pytest

import pennylane_vqec as vqec

F = np.array([[1.5, -0.25, 2], [-2, 1200.5, -1], [0.5, -1, 0.75]])


def scores(problem):
    bits = [problem.encode({"index": k}) for k in range(problem.n_variables)]
    return problem.observables.score(np.array(bits)).T


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-0.25,2\n-2,1200.5,-1\n.5,-1,.75",
        "1.5 -0.25 2\n-2 1.2005e3 -1\n.5 -1 .75",
        "1,5;-0,25;2\r\n-2;1.200,5;-1\r\n0,5;-1;0,75\r\n",
        '"1,5","-0,25",2\n-2,"1200,5",-1\n"0,5",-1,"0,75"',
        "My LP, second try\n\ncost,a,b\n1.5,-0.25,2\n-2,1200.5,-1\n.5,-1,.75",
        "a,Cost,b\n-0.25,1.5,2\n1200.5,-2,-1\n-1,.5,.75",
        ",0,1,2\n0,1.5,-0.25,2\n1,-2,1200.5,-1\n2,.5,-1,.75",
        "plan,f0,f1,f2\nA,1.5,-0.25,2\nB,-2,1200.5,-1\nC,.5,-1,.75",
    ],
)
def test_forms_of_the_papers_matrix(load, text):
    assert scores(load(text, "t.csv")) == pytest.approx(F)


@pytest.mark.parametrize("start", ["", "# "])
def test_titles_name_and_bound_the_constraints(load, start):
    problem = load(start + "cost,risk <= 2,gain >= 0.5,mix = 1\n1,3,2,5\n2,1,0,0\n", "t.csv")
    assert list(problem.constraints) == ["risk", "gain", "mix"]
    assert scores(problem).tolist() == [[1, 1, -1.5, 4], [2, -1, 0.5, -1]]
    assert problem.observables.equalities == [2]


@pytest.mark.parametrize("array", [F, np.asfortranarray(F), F.astype(">f4"), np.arange(5)])
def test_npy(load, array):
    assert scores(load(npy(array), "t.npy")) == pytest.approx(array.reshape(len(array), -1))


def test_bad_npy_files(refusal):
    assert "real numbers" in refusal(npy(np.array([{}]), allow_pickle=True), "t.npy").cause
    assert "real numbers" in refusal(npy(np.zeros((2, 2, 2))), "t.npy").cause
    assert "(0, 1) is NaN" in refusal(npy(np.array([[1, np.nan]])), "t.npy").cause
    huge = npy(F).replace(b"(3, 3), }" + b" " * 11, b"(300000000000, 3), }")
    assert "declared shape" in refusal(huge, "t.npy").cause


def test_an_edge_list_is_not_taken_for_a_table(load, refusal):
    for text in ("1,2\n2,3\n", "source,target,weight\n1,2,0.5\n", "a,b\nb,c\nc,d\n"):
        assert "independent-set" in refusal(text, "g.csv").cause
    assert load("1,2\n2,3\n", "t.csv", format="table").n_variables == 2


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("1.5,2\n-1\n", 2, "Expected 2 cells"),
        ("1.5,2\n-1,n/a\n", 2, "not a number"),
        ("n/a,n/a,1\n1.5,2\n-1,1\n", 2, "Expected 3 cells"),
        ("1.5x,2\n-1,1\n", 1, "not a number"),
        ("1.5;2\n1,5;1\n", 2, "decimal mark"),
        ("0,1,2\n1.5,-1,1\n", 1, "column numbers"),
        ("name,cost\na,1\nTotal,1\n", 3, "not an entry"),
        ("a <= 1,b <= 2\n1,-1\n", 1, "which column is the objective"),
        ("cost,a,a\n1,-1,1\n", 1, "Two columns"),
    ],
)
def test_refusals_give_line_and_cause(load, text, line, cause):
    with pytest.raises(vqec.FormatError, match=rf"line {line}: .*{cause}"):
        load(text, "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        'plan,cost,risk <= 0.2\n"safe\nbonds",1.5,0.1\nshares,0.5,0.6\n',
        "risk <= 0.2,plan,cost\n0.1,bonds,1.5\n0.6,shares,0.5\n",
        "plan,cost,risk <= 0.2,notes\nbonds,1.5,0.1,checked\nshares,0.5,0.6,to do\n",
    ],
)
def test_text_cells_leave_the_numbers_and_bounds_alone(tmp_path, text):
    (path := tmp_path / "plans.csv").write_text(text)
    assert np.allclose(vqec.read(path).observables.table, [[1.5, 0.5], [-0.1, 0.4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cost,risk <= 0.2\neuro,share\n1.5,0.1\n0.5,0.6\n", "line 2.*below the header"),
        ('plan,cost\n"bonds,1.5\nshares,0.5\n', "line 2.*never closed"),
        ("cost,risky\n1.5,no\n0.5,yes\n", "'no' is not a number"),
    ],
)
def test_text_that_would_hide_a_constraint_is_refused(tmp_path, text, message):
    (path := tmp_path / "plans.csv").write_text(text)
    with pytest.raises(vqec.FormatError, match=message):
        vqec.read(path)
