"""The page's own modules, called in the browser."""

CALL = """async ([name, calls]) => {
    const module = await import("/static/format.js");
    return calls.map((args) => module[name](...args));
}"""


def assert_formats(page, name, cases):
    assert page.evaluate(CALL, [name, [list(arguments) for arguments in cases]]) == list(cases.values())


def test_numbers_keep_the_digits_that_matter(page):
    page.goto("/")
    errors = {
        (106.2345, 0.2): "106.23 ± 0.39",
        (1_000_000.5, 0.001): "1,000,000.5000 ± 0.0020",
        (-0.001, 5): "0.0 ± 9.8",
        (123_456.7, 300): "123,457 ± 588",
        (3.21987e-9, 1e-11): "3.22e-9 ± 2e-11",
        (1.5e140, 1e139): "1.5e140 ± 2e139",
        (0, 0): "0 ± 0",
        (2.5, 0): "2.5 ± 0",
    }
    assert_formats(page, "withError", errors)
    assert_formats(page, "chance", {(0.9499,): "94.9%", (0.95,): "95%", (1,): "over 99.9%", (0,): "under 1%"})
    levels = {
        (0.3,): "0.3",
        (10**-1.35,): "0.04466836",
        (2**53,): "9007199254740992",
        (1e6 + 1 / 3,): "1000000.3333",
    }
    assert_formats(page, "level", levels)
