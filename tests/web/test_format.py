"""The page's own modules, called in the browser."""

CALL = """async ([name, calls]) => {
    const module = await import("/static/format.js");
    return calls.map((args) => module[name](...args));
}"""


def assert_formats(page, name, cases):
    assert page.evaluate(CALL, [name, [list(arguments) for arguments in cases]]) == list(cases.values())


def test_numbers_keep_the_digits_that_matter(page):
    page.goto("/")
    numbers = {(1300.4, 2): "1,300", (0.000012,): "0.000012", (3.21987e-9,): "3.22e-9", (None,): "–"}
    assert_formats(page, "number", numbers)
    levels = {
        (0.3,): "0.3",
        (True,): "true",
        (10**-1.35,): "0.04466836",
        (2**53,): "9007199254740992",
        (1e6 + 1 / 3,): "1000000.3333",
    }
    assert_formats(page, "level", levels)
