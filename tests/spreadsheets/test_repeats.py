import math

from simtell_app.spreadsheets.repeats import Fingerprint
from tests.spreadsheets.files import row

VARIED = [row((k % 3,), math.sqrt(k + 2)) for k in range(30)]
COINS = [row((0,), k % 2) for k in range(30)]


def test_a_file_is_known_in_any_order():
    digests = [Fingerprint(VARIED).digest, Fingerprint(COINS).digest]
    assert Fingerprint(VARIED[::-1]).imported_rows(digests) == Fingerprint(COINS).imported_rows(digests) == 30
    assert Fingerprint(VARIED[:29]).imported_rows(digests) == 0
    assert Fingerprint([*VARIED[:29], VARIED[29]._replace(point=(9,))]).imported_rows(digests) == 0


def test_a_file_that_grew_is_known_up_to_its_new_rows():
    digests = [Fingerprint(VARIED[:size]).digest for size in (10, 20)]
    assert Fingerprint(VARIED).imported_rows(digests) == Fingerprint(VARIED).exported_rows(VARIED[:20]) == 20


def test_rows_that_may_match_by_chance_are_new():
    assert Fingerprint(COINS).imported_rows([Fingerprint(COINS[:20]).digest]) == 0
    assert Fingerprint(COINS).exported_rows(COINS[:20]) == 0


def test_an_export_is_known_after_sorting_and_rounding_to_15_digits():
    resaved = sorted(row(each.point, float(f"{each.values[0]:.15g}")) for each in VARIED)
    assert Fingerprint(resaved).exported_rows(VARIED) == 30


def test_small_differences_on_a_large_offset_are_new_data():
    first, second = ([row((0,), 1e9 + k * step) for k in range(1, 11)] for step in (1e-3, 2e-3))
    assert Fingerprint(second).exported_rows(first) == 0


def test_seeds_and_labels_tell_rows_apart():
    rows = [row((True,), 1), row((1,), 1), row(("1",), 1), row((1,), 1, seed=0), row((1,), 1, seed=1)]
    assert len({Fingerprint([each]).digest for each in rows}) == len(rows)


def test_a_corrected_file_is_familiar():
    corrected = Fingerprint([VARIED[0]._replace(values=(9.0,)), *VARIED[1:]])
    assert (corrected.exported_rows(VARIED), corrected.familiar_rows(VARIED, 0)) == (0, 29)
    assert Fingerprint(COINS[::-1][:20]).familiar_rows(COINS, 0) == 0
