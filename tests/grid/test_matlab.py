"""The MATLAB evaluator, against results worked out by MATLAB's rules."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import idx_brch, idx_bus, idx_cost, idx_gen

from gridgossip.errors import InputError
from gridgossip.inputs.matlab import evaluate

INF = math.inf


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = [1 2; 3 4]", [[1, 2], [3, 4]]),
        ("x = [\n\t1,\t2,;  % a ] in a comment\n\n3, 4\n];", [[1, 2], [3, 4]]),
        ("x = [1 2 ... the row goes on; 9\n 3; 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2...\n3]", [[1, 2, 3]]),
        ("x = [1 2\n%{\n8 8\n  %{\n7 7\n  %}\n9 9\n%}\n3 4]", [[1, 2], [3, 4]]),
        ("x = 1; %{ not a block\nx = 2;", [[2]]),
        ("x = 1; # Octave's comment", [[1]]),
        ("x = [Inf -Inf .5 5. 1e3 1E-3 1d2]", [[INF, -INF, 0.5, 5, 1000, 0.001, 100]]),
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2]", [[-1]]),
        ("x = [1- 2, (1 -2)]", [[-1, -1]]),
        ("x = [50/2 -50/2 12/sqrt(4)]", [[25, -25, 6]]),
        ("x = [1 2\n3 8 / 2\n5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("a = [4 5]; x = [a (2) a(2)]", [[4, 5, 2, 5]]),
        ("a = 2; x = [a' a' -a^2 +a]", [[2, 2, -4, 2]]),
        ("x = [-2^2, 2^-1, 2^3^2, 1+2*3, 8/4/2, 2*-3, 1-2-3]", [[-4, 0.5, 64, 7, 1, -6, -4]]),
        ("x = [~0 + 1, 1 < 2 == 1, 1 | 0 & 0, true + true]", [[2, 1, 1, 2]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("x = [1 2]' .* [10 100]", [[10, 100], [20, 200]]),
        ("x = [1:3, 5:-2:1, 3:1, 1:1+1]", [[1, 2, 3, 5, 3, 1, 1, 2]]),
        ("x = round([0.5 1.5 2.5 -0.5 0.49])", [[1, 2, 3, -1, 0]]),
        ("a = [1 2; 3 4]; x = [a(2), a(end), a(end, 1), a(1, end), a(min(end, 9))]", [[3, 4, 3, 2, 4]]),
        ("a = [1 2; 3 4]; x = a(:)'", [[1, 3, 2, 4]]),
        ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
        ("a = [5; 6; 7]; x = a([3 1])", [[7], [5]]),
        ("a = [1 2; 3 4]; x = [sum(a), max(a(:, 1)), size(a, 2), numel(a), length(a)]", [[4, 6, 3, 2, 4, 2]]),
        ("x = [1 2; 3 4]; x(:, [2 1]) = x / 2", [[1, 0.5], [2, 1.5]]),
        ("x = [1 2; 3 4]; x(x(:, 1) == 3, 2) = 0", [[1, 2], [3, 0]]),
        ("x = [1 Inf; 3 4]; k = find(isinf(x(:, 2))); x(k, 2) = x(k, 1)", [[1, 1], [3, 4]]),
        ("x = [1 2]; x(end+1, :) = [3; 4]; x(1, 3) = 9", [[1, 2, 9], [3, 4, 0]]),
        ("x = [1 2; 3 4; 5 6]; x(2, :) = []; x(:, 1) = []", [[2], [6]]),
        ("x = [1 2 3]; x(2) = []; x(1) = 7", [[7, 3]]),
        ("x = [1 2]; x = [x; zeros(1, 2); []; ones(1, 2)]", [[1, 2], [0, 0], [1, 1]]),
        ("a.t = [1 2]; b = a; b.t(1) = 9; x = a.t", [[1, 2]]),
        ("a.if.map = 3; x = a.if.map", [[3]]),
        ("x = 1; if 0, x = unknown(a(end)); for k = 1:2, x = 5; end, end", [[1]]),
        ("x = 1; if 0\n x = 2;\n elseif x == 1\n x = 3;\n else\n x = 4;\n end", [[3]]),
        ("if [] \n x = 2; else if 1, x = 3; end\n end", [[3]]),
        ("x = 1; if 0, a.if = 'end'; x = 2; end", [[1]]),
        ("x = 1; if x, return; end\n x = 2;", [[1]]),
        ("clear all; clc\nx = 1; fprintf('x = %d;\\n', x), x = x + 1", [[2]]),
        ("function x = f\nx = 1;\nend\nfunction x = g\nx = 2;\nend", [[1]]),
    ],
)
def test_computes_as_matlab_does(source, expected):
    assert evaluate(source)["x"].tolist() == expected


def test_cell_arrays_keep_quotes_semicolons_and_percent_signs():
    source = "x = {\n'plain';\n'O''Neil; 5% }'; \"say \"\"hi\"\"\"\n '';\n'last'};"
    assert evaluate(source)["x"].ravel().tolist() == ["plain", "O'Neil; 5% }", 'say "hi"', "", "last"]


def test_a_function_returns_only_its_outputs():
    assert list(evaluate("function s = f()\nhelper = 2;\ns.a = helper;")) == ["s"]


def test_column_names_agree_with_pypower():
    ours = evaluate("define_constants")
    theirs = vars(idx_bus) | vars(idx_gen) | vars(idx_brch) | vars(idx_cost)
    codes = {"PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL"}  # the rest count from 0 there
    assert len(ours) == 74
    assert {name: value.item() for name, value in ours.items()} == {
        name: theirs[name] + (name not in codes) for name in ours
    }


def test_index_functions_bind_by_position_not_by_name():
    variables = evaluate("[a, ~, c, d, e, f, g, h, i, j, k, flow] = idx_brch;")
    assert (variables["c"].item(), variables["flow"].item()) == (3, 14)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("x = scale_load(2, x);", "scale_load is neither"),
        ("other_script", "other_script is not supported"),
        ("eval('x = 2');", "eval is not supported"),
        ("disp(evalc('x = 2'))", "evalc"),
        ("clear x", "clear is not supported"),
        ("for k = 1:2, x(k) = 0; end", "for is not supported"),
        ("x += 1;", "expected '='"),
        ("x = [1 2; 3];", "1 columns, and those above 2"),
        ("x = [1.2.3];", "expected a space"),
        ("x = [1,,2];", "expected a value"),
        ("x = 2i;", "end of the statement"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = x / x;", "on matrices"),
        ("x = x(3);", "subscript 3"),
        ("x(0, 1) = 1;", "subscript 0"),
        ("x(1, :) = [1 2 3];", "cannot put 1x3"),
        ("x = 'a' + 1;", "where numbers belong"),
        ("x = 0:0.1:1;", "whole number"),
        ("x = [1 2", "end of the file"),
        ("if 0, x = 1;", "end of the if"),
        ("end", "end of the function"),
        ("%{\nx = 2;", "never closed"),
        ("Inf = 0;", "Inf is not supported"),
        ("x = zeros(1e6);", "limit"),
        ("x = 1:1e12;", "limit"),
        ("x = (1:1e5)' + (1:1e5);", "limit"),
        ("x(1e7, 1e7) = 1;", "limit"),
        pytest.param("x = " + "(" * 5000, "nested", id="parentheses"),
        pytest.param("x = " + "[" * 5000, "nested", id="brackets"),
        pytest.param("x = " + "- " * 5000, "nested", id="signs"),
        pytest.param("s" + ".a" * 5000, "nested", id="fields"),
        pytest.param("if 1, " * 5000, "nested", id="blocks"),
    ],
)
def test_refuses_with_the_line(statement, cause):
    with pytest.raises(InputError, match=r"^line 6: ") as error:
        evaluate(f"%{{\nabout\n%}}\nx = [1 ...\n2];\n{statement}")
    assert cause in str(error.value)


def test_a_ragged_row_deep_in_a_table_is_named():
    with pytest.raises(InputError, match=r"^line 502: this row has 1 columns"):
        evaluate("x = [\n" + "1 2;\n" * 500 + "3;\n" + "1 2;\n" * 500 + "];")


def test_total_work_is_limited(monkeypatch):
    monkeypatch.setattr("gridgossip.inputs.matlab.expressions.MAX_COMPUTED", 1000)
    with pytest.raises(InputError, match="computes more than 1,000"):
        evaluate("x = zeros(10);" + "x = x + 1;" * 10)


def combine(left, operator, right, gap):
    value = {"+": left[1] + right[1], "-": left[1] - right[1], "*": left[1] * right[1]}[operator]
    return f"({left[0]}{gap}{operator} {right[0]})", value


# Pairs of MATLAB text and the value that it must have.
LITERALS = st.builds(
    lambda number, form: (form % number, float(form % number)),
    st.floats(-1e6, 1e6),
    st.sampled_from(["%r", "%.3f", "%+.2E", "%d", "%#.0f"]),
)
CELLS = st.one_of(
    LITERALS,
    st.sampled_from([("Inf", INF), ("-Inf", -INF), ("50/3", 50 / 3), ("-1 - 2", -3), ("sqrt(2)", 2**0.5)]),
    st.recursive(
        LITERALS,
        lambda inner: st.builds(combine, inner, st.sampled_from("+-*"), inner, st.sampled_from(["", " "])),
        max_leaves=4,
    ),
)
GAPS = st.sampled_from([" ", "\t", ",", " , ", "   ", " ...\n ", ", ... 1 ] '\n"])
ROW_ENDS = st.sampled_from(
    [";", "\n", ";\n", " ; ", ",\n", "; % 1 2 ]; it's ...\n", "\n%{\n1 2\n%}\n", "\n\n"]
)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.data(), st.integers(1, 4), st.integers(1, 5), st.sampled_from([LITERALS, CELLS]))
def test_fuzz_any_layout_of_a_table_gives_its_numbers(data, width, height, cells):
    rows = [[data.draw(cells) for _ in range(width)] for _ in range(height)]
    text = data.draw(st.sampled_from(["", "\n", " % head\n"]))
    for index, (first, *rest) in enumerate(rows):
        text += first[0] + "".join(data.draw(GAPS) + cell[0] for cell in rest)
        text += data.draw(ROW_ENDS if index < height - 1 else ROW_ENDS | st.just(""))
    assert evaluate(f"x = [{text}];")["x"].tolist() == [[cell[1] for cell in row] for row in rows]


def outcome(source):
    try:
        return evaluate(source)["x"]
    except InputError:
        return None


@pytest.mark.slow
def test_fuzz_the_fast_path_agrees_with_the_parser(monkeypatch):
    pieces = [*"1207.-+e,;\n\t", " ", " ", " ", "1", "5", "Inf", "NaN", "inf", "a", "...", "%", "iNf"]
    rng = np.random.default_rng(0)
    sources = [f"x = [{''.join(rng.choice(pieces, rng.integers(1, 9)))}];" for _ in range(6000)]
    fast = list(map(outcome, sources))
    assert sum(result is not None for result in fast) > 1000
    monkeypatch.setattr("gridgossip.inputs.matlab.tokens.Tokens.take_plain_numbers", lambda _: None)
    for source, result in zip(sources, fast, strict=True):
        np.testing.assert_equal(result, outcome(source), err_msg=repr(source))


@pytest.mark.slow
def test_fuzz_any_tokens_give_values_or_our_error():
    pieces = (
        "x x s s.a c 1 2 0 -1 1e308 Inf NaN [] : end ( ( ) ) [ ] { } , ; = = + - * / ^ ' 't' ~ & == . if else"
    )
    pieces = [*pieces.split(), "x(", "zeros(", "size(", "find(", "sum(", "max(", "round(", "true", "\n", " "]
    rng = np.random.default_rng(0)
    accepted = 0
    for _ in range(5000):
        start = rng.choice(["", "x = ", "x(", "s.a(:,", "c(1) = ", "x = x(", "x = ["])
        tail = "".join(rng.choice(pieces, rng.integers(1, 6))) + rng.choice(["", ")", ") = 1", ") = []", "]"])
        accepted += outcome(f"x = [1 2; 3 4]; s.a = x; c = {{'t'; 1}}; {start}{tail}") is not None
    assert 50 < accepted < 4000
