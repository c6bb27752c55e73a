import math

from simtell_app.spreadsheets.repeats import Fingerprint
from simtell_app.spreadsheets.rows import Row

VARIED = [Row((k % 3,), math.sqrt(k + 2)) for k in range(30)]
COINS = [Row((0,), k % 2) for k in range(30)]


def test_a_file_is_known_in_any_order():
    digests = [Fingerprint(VARIED).digest, Fingerprint(COINS).digest]
    assert Fingerprint(VARIED[::-1]).imported_rows(digests) == Fingerprint(COINS).imported_rows(digests) == 30
    assert Fingerprint(VARIED[:29]).imported_rows(digests) == 0
    assert Fingerprint([*VARIED[:29], VARIED[29]._replace(codes=(9,))]).imported_rows(digests) == 0


def test_a_file_that_grew_is_known_up_to_its_new_rows():
    digests = [Fingerprint(VARIED[:size]).digest for size in (10, 20)]
    assert Fingerprint(VARIED).imported_rows(digests) == Fingerprint(VARIED).exported_rows(VARIED[:20]) == 20


def test_rows_that_may_match_by_chance_are_new():
    assert Fingerprint(COINS).imported_rows([Fingerprint(COINS[:20]).digest]) == 0
    assert Fingerprint(COINS).exported_rows(COINS[:20]) == 0


def test_an_export_is_known_after_sorting_and_rounding_to_15_digits():
    resaved = sorted(row._replace(value=float(f"{row.value:.15g}")) for row in VARIED)
    assert Fingerprint(resaved).exported_rows(VARIED) == 30


def test_small_differences_on_a_large_offset_are_new_data():
    first, second = ([Row((0,), 1e9 + k * step) for k in range(1, 11)] for step in (1e-3, 2e-3))
    assert Fingerprint(second).exported_rows(first) == 0
