"""The best split of simulation effort over sites (Koehler, Puhalskii and Simon, 1997)."""
