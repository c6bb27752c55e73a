"""The purposes of `auto`'s random streams, in one place so that no two share a number."""

DESIGN, SURVEY, DOUBT, EXPLORING = range(4)
