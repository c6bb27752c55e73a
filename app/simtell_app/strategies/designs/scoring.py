"""What the kinds of design share when they score one that the user gives."""

# A smaller lead over the search's design, as a share of its value, is within the search's accuracy.
NOTABLE_LEAD = 1e-4
BEATS_THE_SEARCH = "The given design beats the best one that the search found"
