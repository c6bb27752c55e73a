import pytest
from scipy import stats

from simtell._format import chance, half_width, level, number, rival_text, with_error


def test_numbers_keep_the_digits_that_matter():
    assert [number(value) for value in (1300.0, 1234567.8, 0.000012345, -0.0, 9999.7, 2e-9, 1.5e140)] == [
        "1,300", "1,234,568", "0.00001234", "0", "10,000", "2e-9", "1.5e140",
    ]  # fmt: skip
    assert number(1312.4, 2) == "1,312"
    errors = {
        (106.2345, 0.2, "EUR"): "106.23 ± 0.39 EUR",
        (1_000_000.5, 0.001): "1,000,000.5000 ± 0.0020",
        (-0.001, 5): "0.0 ± 9.8",
        (123_456.7, 300): "123,457 ± 588",
        (3.21987e-9, 1e-11): "3.22e-9 ± 2e-11",
        (2.5, 0): "2.5",
    }
    assert {arguments: with_error(*arguments) for arguments in errors} == errors
    assert [chance(value) for value in (0.9499, 0.95, 1, 0)] == ["94.9%", "95%", "over 99.9%", "under 1%"]


@pytest.mark.parametrize("replications", [2, 3, 4, 5, 10, 100])
def test_a_plain_average_gets_students_interval(replications):
    assert half_width(2.0, replications) == pytest.approx(2 * stats.t.ppf(0.975, replications - 1), rel=2e-3)


def test_an_exact_value_has_the_digits_that_the_tolerance_calls_for():
    shown = [with_error(2004.423706, 0, tolerance=tolerance) for tolerance in (None, 50, 0.001)]
    assert shown == ["2,004.42", "2,004", "2,004.4237"]
    assert with_error(2004.423706, 1e-6, tolerance=50) == "2,004"


def test_a_value_can_be_typed_back():
    values = (0.3, 10**-1.35, 2**53, 1e6 + 1 / 3, 5000.0, True, "a,b")
    assert [level(value) for value in values] == [
        "0.3", "0.04466836", "9007199254740992", "1000000.3333", "5000", "true", "a,b",
    ]  # fmt: skip


def test_among_many_parameters_a_rival_is_told_by_what_differs():
    best = dict.fromkeys("abcde", 0)
    assert rival_text({**best, "c": 1}, best) == "as the best, but c = 1"
    assert rival_text({"a": 1, "b": 0}, {"a": 0, "b": 0}) == "a = 1, b = 0"
