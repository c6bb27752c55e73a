"""Two-stage sampling of a rough, noiseless function on [0, 1] (Müller-Gronbach and Ritter, 1998).

The function's increments over a step h are about α(t)·√h. α is its *roughness*.
"""
